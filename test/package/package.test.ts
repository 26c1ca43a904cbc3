// The package as users get it: packed, or from git, and installed into folders of their own.
import { cpSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { clientOf, formOf } from '../support/client.js';
import { steadyLoad } from '../support/cluster.js';
import { folderWith, writeFiles } from '../support/folder.js';
import { CLI, forThisTest, freePort, launch, ROOT } from '../support/process.js';
import { filesOfRecipe } from '../support/recipes.js';
import { gitUrl, MINUTES, sh, start, tarball } from './packed.js';

const WORK =
  "import { remote } from 'framex';\nexport const shout = remote((text: string) => text.toUpperCase());";
const FOO = `import { IsString } from 'class-validator';
import { Arg, OnRequest, Plugin, PluginApiService } from 'framex';
import { shout } from './work.js';

export class Note { @IsString() text!: string; }

@Plugin({ name: 'foo', version: '1.0.0', requiredRemoteApis: ['/api/v1/echo'] })
export class FooPlugin {
  constructor(private readonly api: PluginApiService) {}
  @OnRequest('/foo') greet(@Arg('message') message: string) { return this.api.callPluginApi('/api/v1/echo', { message }); }
  @OnRequest('/shout', { methods: ['POST'] }) shout(@Arg('model') note: Note) { return shout.remote(note.text); }
  @OnRequest('/count', { stream: true }) async *count() { yield 1; }
}`;

const HOST = `import { Controller, Get, Module, ValidationPipe } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FramexModule, setupFramex } from 'framex';
import { FooPlugin } from './foo.js';

@Controller('cats')
class CatsController { @Get() all() { return ['tom']; } }

const settings = { loadBuiltinPlugins: ['echo' as const], auth: { rules: { '/api/v1/count': ['key'] } } };
@Module({ imports: process.env.BARE ? [] : [FramexModule.forRoot({ plugins: [FooPlugin], settings })], controllers: [CatsController] })
class AppModule {}

void NestFactory.create(AppModule).then((app) => {
  app.setGlobalPrefix('shop').useGlobalPipes(new ValidationPipe());
  if (!process.env.BARE) setupFramex(app);
  return app.listen(Number(process.env.PORT), '127.0.0.1');
});`;

async function installAndServe(source: string) {
  const cwd = folderWith({ 'foo.ts': FOO, 'work.ts': WORK });
  await sh(cwd, `npm install ${source}`);
  const { data, status, stop } = await start(
    cwd,
    'npx framex run --load-plugins foo --load-builtin-plugins echo',
  );
  expect([
    await data('/api/v1/foo?message=hello'),
    await data('/api/v1/shout', { json: { text: 'hi' } }),
  ]).toEqual(['hello', 'HI']);
  expect([
    await status('/api/v1/shout', { json: {} }),
    await status('/docs-assets/redoc/redoc.standalone.js'),
  ]).toEqual([422, 200]);
  await stop();

  const sentry = { SENTRY: '{"enable":true,"dsn":"http://a@127.0.0.1:1/1","env":"test"}' };
  await expect(sh(cwd, 'npx framex run', sentry)).rejects.toThrow('npm install @sentry/node');
  const database = { DATABASE__URL: 'postgres://127.0.0.1:1/none' };
  await expect(sh(cwd, 'npx framex run', database)).rejects.toThrow('npm install pg');
  return cwd;
}

describe('in an empty folder', () => {
  test(
    'after installing a git URL, one uncompiled plugin is served',
    async () => void (await installAndServe(await gitUrl())),
    MINUTES,
  );

  test(
    'so it is from the tarball; what framex new then writes installs, starts and passes its tests, and a plugin package loads by itself',
    async () => {
      const cwd = await installAndServe(tarball);
      const [app, plugin] = [join(cwd, 'shop'), join(cwd, 'gift-cards')];
      await sh(
        cwd,
        'npx framex new app shop && npx framex new plugin gift-cards --package && rm package*.json',
      );
      // Each install begins with the packages of the last, and npm removes those that it does not ask for.
      renameSync(join(cwd, 'node_modules'), join(plugin, 'node_modules'));
      writeFiles(plugin, filesOfRecipe('Publish a plugin with a UI'));
      expect(await sh(plugin, 'npm install && npm test && npm pack')).toMatch(/1 passed/);
      renameSync(join(plugin, 'node_modules'), join(app, 'node_modules'));

      const spec =
        "import { expect, test } from 'vitest';\nimport { shout } from './work.js';\ntest('runs on a thread', async () => expect(await shout.remote('a')).toBe('A'), 60_000);";
      writeFiles(app, { 'src/work.ts': WORK, 'src/work.spec.ts': spec });
      expect(
        await sh(
          app,
          'npm install && npx framex new plugin orders && npm run typecheck && npm test',
        ),
      ).toMatch(/3 passed/);
      await sh(app, 'npm install ../gift-cards/*.tgz');

      const { data, send } = await start(app, 'npm start');
      expect(
        await Promise.all(
          ['hello', 'orders', 'gift-cards'].map((name) => data(`/api/v1/${name}?name=Ada`)),
        ),
      ).toEqual(Array(3).fill('Hello, Ada!'));
      expect((await send('/api/v1/openapi.json')).text).toContain('framex-plugin-gift-cards');
      expect((await send('/plugins/gift-cards/ui/cards/7')).text).toContain('<h1>Gift cards');
      const [debugging] = JSON.parse(
        readFileSync(join(app, '.vscode/launch.json'), 'utf8'),
      ).configurations;
      expect(await sh(app, `node ${debugging.program} --version`, { workspaceFolder: app })).toBe(
        '0.2.0\n',
      );
      await expect(sh(app, 'npx framex new plugin orders')).rejects.toThrow('exists already');
      expect(readFileSync(join(app, '.gitignore'), 'utf8')).toContain('.framex/');
    },
    MINUTES,
  );
});

test(
  'in a pnpm workspace with aliases, an edit to a linked package is served, and no request is refused',
  async () => {
    const files = filesOfRecipe('A pnpm workspace');
    const cwd = folderWith({ 'apps/.keep': '' });
    const app = join(cwd, 'apps/shop');
    const pnpm = `"${ROOT}node_modules/.bin/pnpm"`;
    await sh(join(cwd, 'apps'), `node "${CLI}" new app shop --framex file:${tarball}`);
    const tsconfig = JSON.parse(readFileSync(join(app, 'tsconfig.json'), 'utf8'));
    tsconfig.compilerOptions.paths = { '@shared/*': ['./src/shared/*'] };
    writeFiles(cwd, {
      ...files,
      'apps/shop/tsconfig.json': JSON.stringify(tsconfig),
      'apps/shop/src/menu.spec.ts': `import { expect, test } from 'vitest';
        import { MenuPlugin } from './plugins/menu.js';
        test('the menu', () => expect(new MenuPlugin().menu().tea).toBe('€4.50'));`,
      'apps/shop/src/uses-nest.ts': "export { NotFoundException } from '@nestjs/common';",
    });
    await sh(app, `${pnpm} add '@shop/money@workspace:*' && ${pnpm} typecheck && ${pnpm} test`);

    await sh(app, `${pnpm} exec framex new plugin gifts --package`);
    expect(readFileSync(join(app, 'gifts/package.json'), 'utf8')).toContain(`"file:${tarball}"`);

    const service = await start(app, `${pnpm} dev`);
    const load = steadyLoad(service, () => '/api/v1/menu', 2);
    writeFiles(cwd, {
      'packages/money/index.ts': files['packages/money/index.ts'].replace('€', 'EUR '),
    });
    await expect.poll(() => service.data('/api/v1/menu')).toEqual({ tea: 'EUR 4.50' });
    expect(new Set((await load.stop()).map(({ status }) => status))).toEqual(new Set([200]));
  },
  MINUTES,
);

describe('in an existing app', () => {
  test.each([
    ['CommonJS', '11', 'commonjs', '5'],
    ['ESM', '12.0.1', 'module', '6.0'],
  ])(
    'of %s and Nest %s, a plugin is served and the routes of the app are as before',
    async (_, major, type, typescript) => {
      const compilerOptions = {
        module: 'nodenext',
        target: 'ES2023',
        rootDir: 'src',
        outDir: 'dist',
        strict: true,
        skipLibCheck: true,
        types: ['node'],
        experimentalDecorators: true,
        emitDecoratorMetadata: true,
      };
      const cwd = folderWith({
        'package.json': JSON.stringify({ type }),
        'tsconfig.json': JSON.stringify({ compilerOptions }),
        'src/main.ts': HOST,
        'src/foo.ts': FOO,
        'src/work.ts': WORK,
      });
      const nest = ['common', 'core', 'platform-express', 'swagger'].map(
        (name) => `@nestjs/${name}@${major}`,
      );
      await sh(
        cwd,
        `npm install ${tarball} ${nest.join(' ')} reflect-metadata rxjs typescript@${typescript} @types/node@20 && npx tsc`,
      );

      const serve = async (more = {}) => {
        const port = await freePort();
        forThisTest(
          launch(process.execPath, ['dist/main.js'], { cwd, env: { PORT: String(port), ...more } }),
        );
        const client = clientOf(`http://127.0.0.1:${port}`);
        await expect.poll(() => client.status('/shop/cats').catch(() => 0)).toBe(200);
        return client;
      };
      const [before, after] = [await serve({ BARE: '1' }), await serve()];
      for (const path of ['/shop/cats', '/shop/dogs', '/api/v1/nope']) {
        const [was, is] = [await before.send(path), await after.send(path)];
        expect([is.status, is.text]).toEqual([was.status, was.text]);
      }
      expect([
        await after.data('/api/v1/foo?message=hello'),
        await after.data('/api/v1/shout', { json: { text: 'hi' } }),
      ]).toEqual(['hello', 'HI']);
      expect([
        await after.status('/api/v1/shout', { json: {} }),
        await after.status('/api/v1/count'),
      ]).toEqual([422, 401]);
      expect(
        (await after.send('/api/v1/count', { headers: { authorization: 'key' } })).text,
      ).toContain('event: finish');
      expect(Object.keys((await after.send('/api/v1/openapi.json')).body.paths)).toEqual(
        expect.arrayContaining(['/shop/cats', '/api/v1/foo']),
      );
    },
    MINUTES,
  );
});

test(
  "in a project from Nest 11's generator, on the lowest versions that we allow, Jest runs unit and e2e specs with its stock settings",
  async () => {
    const parent = folderWith();
    await sh(
      parent,
      `"${ROOT}node_modules/.bin/nest" new shop --package-manager npm --skip-git --skip-install`,
    );
    const cwd = join(parent, 'shop');
    cpSync(join(ROOT, 'test/package/nest-new'), cwd, { recursive: true });
    writeFiles(cwd, {
      'nest-cli.json': JSON.stringify({
        compilerOptions: {
          plugins: [{ name: '@nestjs/swagger', options: { introspectComments: true } }],
        },
      }),
    });

    const { peerDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
    const lowest = Object.entries<string>(peerDependencies)
      .filter(([name]) => !/^@(sentry|opentelemetry)/.test(name))
      .map(
        ([name, range]) =>
          `${name}@${`${/[\d.]+/.exec(range)![0]}.0.0`.split('.').slice(0, 3).join('.')}`,
      );
    const others =
      '@nestjs/websockets@11.0.1 @nestjs/microservices@11.0.1 @nestjs/event-emitter@3 @nestjs/graphql@13.1 graphql@16';
    // Its linters take long to install, and never run here.
    const manifest = JSON.parse(readFileSync(join(cwd, 'package.json'), 'utf8'));
    for (const name of Object.keys(manifest.devDependencies))
      if (/eslint|prettier/.test(name)) delete manifest.devDependencies[name];
    writeFiles(cwd, { 'package.json': JSON.stringify(manifest) });
    await sh(cwd, `npm install --save-exact ${tarball} ${lowest.join(' ')} ${others}`);
    expect(await sh(cwd, 'npm test 2>&1')).toMatch(/Tests: +3 passed, 3 total/);
    expect(await sh(cwd, 'npm run test:e2e 2>&1')).toMatch(/Tests: +2 passed, 2 total/);

    // Outside Jest, `require` and `import` give the same classes.
    const compare =
      "import('framex').then(({ Plugin }) => console.log(Plugin === require('framex').Plugin))";
    expect(await sh(cwd, `node -e "${compare}"`)).toBe('true\n');

    const { send, data, status } = await start(cwd, 'npm run build && node dist/main.js');
    const headers = { 'x-cat': '1' };
    expect([
      await status('/shop/cats/files/a'),
      await status('/shop/cats/files/a', { headers }),
      await status('/api/v1/adopt', { json: {} }),
      await data('/api/v1/purr/3'),
      await data('/api/v1/photo', {
        headers,
        body: formOf({ file: new File(['x'], 'résumé 报告.pdf') }),
      }),
    ]).toEqual([401, 200, 401, 'rrr', 'résumé 报告.pdf']);
    for (const path of ['/api/v1/openapi.json', '/own-json']) {
      const { paths, components } = (await send(path)).body;
      const bodies = ['/shop/cats', '/api/v1/adopt'].map(
        (each) => paths[each].post.requestBody.content['application/json'].schema,
      );
      expect(bodies).toEqual(Array(2).fill({ $ref: '#/components/schemas/CatDto' }));
      expect(components.schemas.CatDto.properties).toMatchObject({
        name: { description: 'What it answers to.' },
        age: { type: 'number' },
      });
    }
  },
  MINUTES,
);
