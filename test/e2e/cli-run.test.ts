import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folderWith, pluginSource, writeFiles } from '../support/folder.js';
import {
  CLI,
  forThisTest,
  framex,
  freePort,
  launch,
  launchService,
  ROOT,
  run,
  serving,
  startService,
} from '../support/process.js';
import { NATS } from '../support/programs.js';
import { clientOf } from '../support/client.js';
import { startServer } from '../support/upstream.js';

const compiled = (name: string) => `import { OnRequest, Plugin } from 'framex';
export class ThePlugin { get() { return '${name}'; } }
OnRequest('/${name}')(ThePlugin.prototype, 'get');
Plugin({ name: '${name}', version: '1' })(ThePlugin);`;

describe('framex run', () => {
  test('loads files, folders, dotted paths and packages, from a folder with nothing installed', async () => {
    const cwd = folderWith({
      'file.ts': `import { word } from './lib/word'; import type { Shape } from './lib/word.js';\n${pluginSource('file', { result: 'word' })}`,
      'lib/word.ts': "export const word: string = 'file'; export interface Shape {}",
      'plain.mjs': compiled('plain'),
      'indexed/index.ts': pluginSource('indexed'),
      'indexed/other.ts': 'throw new Error("not to be loaded");',
      'many/first.ts': pluginSource('first'),
      'many/second/second.plugin.ts': pluginSource('second'),
      'many/helper.ts': 'export const helper = 1;',
      'many/_draft.ts': 'broken (',
      'many/first.spec.ts': 'broken (',
      'src/plugins/dotted.ts': pluginSource('dotted'),
      'node_modules/@team/named/package.json': '{"type":"module","exports":{"import":"./main.js"}}',
      'node_modules/@team/named/main.js': compiled('named'),
      'node_modules/found/package.json': '{"type":"module","framexPlugin":"./dist/index.js"}',
      'node_modules/found/dist/index.js': compiled('found'),
      'package.json': '{"dependencies":{"found":"1"}}',
      'settings.toml': 'load_plugins = ["file", "plain.mjs", "./indexed/"]',
    });
    const { data } = await startService(
      [
        '--config',
        'settings.toml',
        ...['many', 'plugins.dotted', '@team/named', 'file.ts'].flatMap((entry) => [
          '--load-plugins',
          entry,
        ]),
        '--no-use-ray',
      ],
      { cwd },
    );
    const names = ['file', 'plain', 'indexed', 'first', 'second', 'dotted', 'named', 'found'];
    expect(await Promise.all(names.map((name) => data(`/api/v1/${name}`)))).toEqual(names);
  });

  test('only a plugin package in dependencies loads by itself, and any other when it is named', async () => {
    const cwd = folderWith({
      'package.json': JSON.stringify({
        dependencies: { needed: '1' },
        devDependencies: { tool: '1', named: '1' },
        optionalDependencies: { extra: '1' },
      }),
    });
    const names = ['needed', 'tool', 'extra', 'named'];
    for (const name of names)
      writeFiles(join(cwd, 'node_modules', name), {
        'package.json': '{"type":"module","framexPlugin":"./index.js"}',
        'index.js': compiled(name),
      });
    const { status } = await startService(['--load-plugins', 'named'], { cwd });
    expect(await Promise.all(names.map((name) => status(`/api/v1/${name}`)))).toEqual([
      200, 404, 404, 200,
    ]);
  });

  test.each<[string[], Record<string, string>, RegExp]>([
    [
      ['--load-plugins', 'fooo'],
      { 'foo.ts': '' },
      /Plugin "fooo" was not found.*Did you mean "foo"/,
    ],
    [['--load-plugins', 'echo'], {}, /use --load-builtin-plugins echo/],
    [
      ['--load-plugins', 'foo'],
      { 'foo.ts': 'const a = ;' },
      /Plugin "foo" failed to import \(foo.ts\)[^]*Expression expected/,
    ],
    [
      ['--load-plugins', 'foo'],
      { 'foo.ts': "import 'left-out';" },
      /failed to import.*npm install left-out/,
    ],
    [
      ['--load-plugins', 'foo'],
      { 'foo.ts': "\nthrow new Error('top level');" },
      /top level\n.*foo.ts:2/,
    ],
    [
      ['--load-plugins', 'foo'],
      {
        'shape.ts': 'export interface Shape {}',
        'foo.ts': `import { Shape } from './shape';\n${pluginSource('foo', { members: "@framex.OnRequest({}) a(@framex.Arg('a') a: Shape) {}" })}`,
      },
      /import type \{ Shape \}/,
    ],
    [
      ['--load-plugins', 'foo'],
      { 'foo.ts': 'export class Foo {}' },
      /"foo" exports no plugin.*@Plugin/,
    ],
    [['--load-plugins', 'a,b'], {}, /--load-plugins a --load-plugins b/],
    [
      ['--load-plugins', 'foo'],
      { 'foo.ts': pluginSource('foo', { options: "requiredRemoteApis: ['/api/v1/echo']" }) },
      /"foo" needs "\/api\/v1\/echo".*Load the plugin/,
    ],
    [
      [],
      { 'config.toml': '[server]\nprot = 1' },
      /config.toml: server.prot is not a setting. Did you mean "port"/,
    ],
    [[], { 'config.toml': '[server]\nload_plugins = []' }, /It belongs at the top/],
    [
      ['--load-plugins', 'foo'],
      {
        'foo.ts': `class Config {}\n${pluginSource('foo', { members: 'constructor(config: Config) {}' })}`,
      },
      /argument Config[^]*"providers", as "configClass"/,
    ],
    [['--load-builtin-plugins', 'ecko'], {}, /must be one of "echo", "proxy"/],
    [['--port', 'x'], {}, /--port.*whole number/],
    [
      ['--dashboard'],
      { '.framex': '' },
      /needs a key, and none can be kept[^]*SERVER__DASHBOARD_KEY=/,
    ],
  ])(
    '%j exits with a short message that names the culprit and the fix (%#)',
    async (args, files, message) => {
      const { code, output } = await framex(['run', ...args], { cwd: folderWith(files) });
      expect([code, output]).toEqual([1, expect.stringMatching(message)]);
      expect(output).not.toMatch(/node_modules|node:internal|dist\/libs/);
    },
  );

  test('a port in use is named, and started plugins are stopped', async () => {
    const { port } = new URL((await startServer(() => undefined)).url);
    const { code, stderr, stdout } = await framex(
      ['run', '--port', port, '--load-plugins', 'foo'],
      {
        cwd: folderWith({
          'foo.ts': pluginSource('foo', { members: "onStop() { console.log('stopped'); }" }),
        }),
      },
    );
    expect([code, stderr, stdout]).toEqual([
      1,
      `framex: Port ${port} on 127.0.0.1 is already in use. Stop what holds it, or choose another with --port or server.port.\n`,
      expect.stringContaining('stopped'),
    ]);
  });

  test('a link in staticDir cannot lead outside it', async () => {
    const cwd = folderWith({
      'foo.ts': pluginSource('foo', { options: "staticDir: 'ui'" }),
      'ui/a.txt': 'inside',
      'ui/.env': 'hidden',
      'secret.txt': 'outside',
    });
    symlinkSync(join(cwd, 'secret.txt'), join(cwd, 'ui/link.txt'));
    const { status } = await startService(['--load-plugins', 'foo'], { cwd });
    expect(
      await Promise.all(
        ['a.txt', 'link.txt', '.env'].map((name) => status(`/plugins/foo/ui/${name}`)),
      ),
    ).toEqual([200, 404, 404]);
  });

  test('--watch restarts on a change to a plugin or the settings, and survives a syntax error', async () => {
    const [cwd, port] = [folderWith({ 'plugins/foo.ts': pluginSource('foo') }), await freePort()];
    const watching = forThisTest(
      launchService(['--watch', '--port', String(port), '--load-plugins', 'plugins'], { cwd }),
    );
    const read = (path: string) =>
      clientOf(`http://127.0.0.1:${port}`)
        .send(path)
        .then(
          ({ body }) => body.data ?? body,
          () => 'down',
        );
    await expect.poll(() => read('/api/v1/foo')).toBe('foo');
    writeFiles(cwd, { 'plugins/foo.ts': 'broken (' });
    await watching.waitFor(/failed to import[^]*Waiting for a change/);
    writeFiles(cwd, { 'plugins/foo.ts': pluginSource('foo', { result: '"mended"' }) });
    await expect.poll(() => read('/api/v1/foo')).toBe('mended');
    writeFiles(cwd, { '.env': 'SERVER__VERSION=next' });
    await expect.poll(() => read('/version')).toBe('next');

    watching.child.kill('SIGTERM');
    expect([await watching.exited, await read('/version')]).toEqual([0, 'down']);
  });
});

describe('what is loaded', () => {
  /** Runs the command with every import and require printed. */
  async function loadedBy(args: string[], { when = 'true', files = {} } = {}) {
    const cwd = folderWith({
      ...files,
      'hooks.mjs':
        "import { writeSync } from 'node:fs'; export const load = (url, context, next) => (writeSync(2, `${url}\\n`), next(url, context));",
      'spy.mjs': `import { register, createRequire } from 'node:module';
        if (${when}) {
          register('./hooks.mjs', import.meta.url);
          process.on('exit', () => console.error(Object.keys(createRequire(import.meta.url).cache).join('\\n')));
        }`,
    });
    const running = forThisTest(
      launch(process.execPath, ['--import', './spy.mjs', CLI, ...args], { cwd }),
    );
    if (args[0] === 'run') await serving(running).then(() => running.stop('SIGTERM'));
    await running.closed;
    return running.seen;
  }

  test.each([
    ['--help', /Usage: framex/],
    ['--version', /^0\.2\.0/],
  ])('%s answers without Nest', async (flag, answer) => {
    const { stdout, stderr } = await loadedBy([flag]);
    expect([stdout, stderr.includes('commander'), stderr.includes('@nestjs')]).toEqual([
      expect.stringMatching(answer),
      true,
      false,
    ]);
  });

  test('a feature that is off loads none of its dependencies', async () => {
    const { stderr } = await loadedBy(['run', '--port', '0', '--load-builtin-plugins', 'echo']);
    expect(stderr).toContain('@nestjs/core');
    expect(
      stderr.match(
        /node_modules\/(@nats-io|@sentry|@swc|@modelcontextprotocol|@nestjs\/swagger|lmdb|piscina|undici|http-proxy|passport|jose|pino|prom-client|croner|yaml)\b/g,
      ),
    ).toBeNull();
  });

  test.skipIf(!NATS)('a replica loads no compiler, Swagger, dashboard or proxy', async () => {
    const { stderr } = await loadedBy(
      'run --use-cluster --port 0 --dashboard-port 0 --load-plugins foo'.split(' '),
      { when: 'process.env.FRAMEX_REPLICA', files: { 'foo.ts': pluginSource('foo') } },
    );
    expect(stderr).toContain('libs/cluster/');
    expect(
      stderr.match(
        /@swc\/core\/index|@nestjs\/swagger|prom-client|http-proxy|libs\/proxy\/src\/(?!index)\S+|(dashboard-server|service-view)\.part/g,
      ),
    ).toBeNull();
  });
});

describe('the example', () => {
  for (const mode of ['false', 'true']) {
    test.skipIf(mode === 'true' && !NATS)(`takes an order (use_cluster = ${mode})`, async () => {
      const env = {
        SERVER__PORT: '0',
        SERVER__DASHBOARD_PORT: '0',
        SERVER__USE_CLUSTER: mode,
        DATA_DIR: folderWith(),
      };
      const { data, send, stop, waitFor } = await serving(
        forThisTest(
          launch(process.execPath, ['dist/apps/example/src/main.js'], { cwd: ROOT, env }),
        ),
      );
      expect(
        await data('/api/v1/orders', {
          json: { email: 'ada@example.com', lines: [{ sku: 'tea', quantity: 10 }, { sku: 'pot' }] },
        }),
      ).toMatchObject({ id: 1, totalCents: 7925 });
      expect((await send('/api/v1/orders/1/packing')).text).toContain('"packed":"pot"');
      expect(await data('/api/v1/gift-basket?cents=2200')).toEqual({ tea: 2, pot: 0, cup: 1 });
      await waitFor(/The receipt for order 1, over 7925 cents, is sent/);
      expect(await stop('SIGTERM')).toBe(0);
    });
  }

  test.each(['gateway', 'cluster', 'secured'])('config/%s.toml loads', async (name) => {
    const { code, stdout } = await run(
      process.execPath,
      [CLI, 'plugins', 'list', '--config', `config/${name}.toml`, '--no-enable-proxy'],
      { cwd: ROOT, env: { DATA_DIR: folderWith() } },
    );
    expect([code, JSON.parse(stdout).length > 0]).toEqual([0, true]);
  });
});

test('an uncompiled plugin may import JSON, a numeric enum, and DTOs that refer to each other', async () => {
  const dto = (own: string, other: string) =>
    `import { Type } from 'class-transformer'; import { IsOptional } from 'class-validator'; import { ${other} } from './${other}'; export class ${own} { @IsOptional() @Type(() => ${other}) other?: Readonly<${other}>; }`;
  const members =
    "@framex.OnRequest('/level', { methods: ['POST'] }) level(@Query() { level }: Filter, @framex.Arg('model') a: A) { return [level, data.n, a.other.constructor.name]; }";
  const head =
    "import { Query } from '@nestjs/common'; import { IsEnum } from 'class-validator'; import data from './data.json'; import { Level } from './level'; import { A } from './A';\nclass Filter { @IsEnum(Level) level!: Level; }";
  const cwd = folderWith({
    'A.ts': dto('A', 'B'),
    'B.ts': dto('B', 'A'),
    'data.json': '{"n":7}',
    'level.ts': 'export enum Level { Low, High }',
    'foo.ts': `${head}\n${pluginSource('foo', { members })}`,
  });
  expect(
    await (
      await startService(['--load-plugins', 'foo'], { cwd })
    ).data('/api/v1/level?level=1', { json: { other: {} } }),
  ).toEqual([1, 7, 'B']);
});
