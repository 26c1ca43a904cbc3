// The worked migration of `docs/nest-app.md`, on an app that was written as plain Nest.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { clientOf } from '../support/client.js';
import { folderWith } from '../support/folder.js';
import { POSTGRES, startPostgres } from '../support/postgres.js';
import { forThisTest, freePort, launch, ROOT } from '../support/process.js';
import { NATS } from '../support/programs.js';
import { MINUTES, sh, tarball } from './packed.js';

const ofNest = (major: string, names: string) =>
  Object.fromEntries(names.split(' ').map((name) => [`@nestjs/${name}`, major]));

/** Nest 12 is ESM, which Jest loads only in its own ESM mode. */
function projectFor(major: string) {
  const isEsm = major === '12';
  const jest = `node ${isEsm ? '--experimental-vm-modules ' : ''}node_modules/jest/bin/jest.js`;
  const compilerOptions = {
    module: 'nodenext',
    target: 'ES2023',
    rootDir: '.',
    strict: true,
    isolatedModules: true,
    skipLibCheck: true,
    types: ['node'],
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  const files = {
    'package.json': {
      type: isEsm ? 'module' : 'commonjs',
      scripts: { build: 'tsc -p tsconfig.build.json', test: jest },
      dependencies: {
        ...ofNest(major, 'common core platform-express jwt passport typeorm testing'),
        'class-transformer': '0.5',
        'class-validator': '0.14',
        passport: '0.7',
        'passport-jwt': '4',
        pg: '8',
        'reflect-metadata': '0.2',
        rxjs: '7',
        typeorm: '0.3',
        '@types/node': '20',
        '@types/passport-jwt': '4',
        jest: '30',
        supertest: '7',
        'ts-jest': '29',
        typescript: '5',
      },
      jest: {
        testRegex: '[.-]spec\\.ts$',
        testTimeout: 60_000,
        maxWorkers: 1,
        transform: { '\\.ts$': ['ts-jest', { useESM: isEsm }] },
        extensionsToTreatAsEsm: isEsm ? ['.ts'] : [],
        moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
      },
    },
    'tsconfig.json': { compilerOptions },
    'tsconfig.build.json': {
      extends: './tsconfig.json',
      compilerOptions: { rootDir: 'src', outDir: 'dist', incremental: true },
      include: ['src'],
      exclude: ['**/*.spec.ts'],
    },
  };
  const cwd = folderWith(
    Object.fromEntries(Object.entries(files).map(([name, json]) => [name, JSON.stringify(json)])),
  );
  cpSync(join(ROOT, 'test/package/plain-app'), cwd, { recursive: true });
  return cwd;
}

/** A diff names its file in its first line. A line of `@@` parts its hunks, and one of only new lines goes on top. */
function applyDiff(cwd: string, diff: string) {
  const [, file, body] = /^ *\/\/ (\S+)\n([^]*)/.exec(diff)!;
  let text = readFileSync(join(cwd, file), 'utf8');
  for (const hunk of body.split(/^@@\n/m)) {
    const without = (mark: string) =>
      hunk.replace(new RegExp(`^[${mark}].*\n`, 'gm'), '').replace(/^./gm, '');
    expect(text, file).toContain(without('+'));
    text = text.replace(without('+'), () => without('-'));
  }
  writeFileSync(join(cwd, file), text);
}

/** Starts the app, and gives the replies to a customer's visit. */
async function visit(cwd: string, env: object) {
  const PORT = String(await freePort());
  const app = forThisTest(
    launch(process.execPath, ['dist/main.js'], {
      cwd,
      env: { PORT, SERVER__DASHBOARD_PORT: '0', ...env },
    }),
  );
  await app.waitFor(/Listening on|successfully started/);
  const { send, status } = clientOf(`http://127.0.0.1:${PORT}`);
  await expect.poll(() => status('/shop/users/0').catch(() => 0)).toBe(404);

  const json = { email: 'ada@example.com', password: 'long enough' };
  const replies = [await send('/shop/users', { json: { ...json, id: 9 } })];
  const { token } = (await send('/shop/auth/login', { json })).body;
  const headers = { authorization: `Bearer ${token}` };
  for (const [path, options] of [
    ['users', { json }],
    ['users', { json: { email: 'ada' } }],
    ['auth/login', { json: { ...json, password: 'not the one' } }],
    ['orders', { json: { cents: 500 } }],
    ['orders', { json: { cents: 'many' }, headers }],
    ['orders', { json: { cents: 500 }, headers }],
    ['users/me', { headers }],
    ['users/1', {}],
    ['users/2', {}],
    ['nothing', {}],
  ] as const)
    replies.push(await send(`/shop/${path}`, options));
  await app.stop('SIGTERM');
  return {
    replies: replies.map(({ status, headers, text }) => [
      status,
      headers.get('content-type'),
      text,
    ]),
    log: app.seen.output,
  };
}

test.skipIf(!NATS || !POSTGRES).each(['11', '12'])(
  'on Nest %s, each step of the migration prints what the manual shows, and changes no reply',
  async (major) => {
    const postgres = await startPostgres();
    const database = async () => ({ DATABASE_URL: await postgres.createDatabase() });
    const cwd = projectFor(major);
    await sh(cwd, 'npm install && npm run build');
    const { replies } = await visit(cwd, await database());
    expect(replies.map(([status]) => status)).toEqual([
      201, 409, 400, 401, 401, 400, 201, 200, 200, 404, 404,
    ]);

    const manual = readFileSync(join(ROOT, 'docs/nest-app.md'), 'utf8');
    const steps = manual.match(/^### \d\. [^]*?(?=^##)/gm)!;
    expect(steps).toHaveLength(5);
    let canCluster = false;
    for (const step of steps) {
      let isBuilt = false;
      for (const [, language, code] of step.matchAll(/^```(diff|console)\n([^]*?)^```/gm)) {
        if (language === 'diff') applyDiff(cwd, code);
        isBuilt = language === 'console' && (isBuilt || code.includes('npm run build'));
        for (const part of language === 'console' ? code.split(/^\$ /m).slice(1) : []) {
          const [command, ...shown] = part.trimEnd().split('\n');
          const line = command
            .replace('/path/to/framex-0.2.0.tgz', tarball)
            .replace('swagger@11', `swagger@${major}`);
          // The commands that only inspect get a database that is not there.
          const env = /npm test|framex call/.test(line)
            ? await database()
            : { DATABASE_URL: `postgres://test@127.0.0.1:${await freePort()}/none` };
          const output = await sh(cwd, `${line} 2>&1`, env);
          for (const expected of shown) expect(output, command).toContain(expected);
        }
      }
      if (!step.includes('```diff')) continue;
      canCluster ||= step.includes('FramexFactory');
      if (!isBuilt) await sh(cwd, 'npm run build');
      for (const SERVER__USE_CLUSTER of canCluster ? ['false', 'true'] : ['false']) {
        const after = await visit(cwd, { ...(await database()), SERVER__USE_CLUSTER });
        expect(after.replies, `${step.split('\n')[0]}\n${after.log}`).toEqual(replies);
      }
    }
  },
  MINUTES,
);
