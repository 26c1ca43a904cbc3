import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { folderWith, pluginSource, writeFiles } from '../support/folder.js';
import { framex, freePort, launchApp, serving } from '../support/process.js';

const IMPORTS = `import { appendFileSync } from 'node:fs';
import * as nest from '@nestjs/common';
import * as core from '@nestjs/core';
import { ConfigModule, ConfigService } from '@nestjs/config';
import * as framex from 'framex';
import { IsString } from 'class-validator';
class Config { @IsString() token: string; }
const note = (what) => appendFileSync('journal', what + '\\n');
`;

/** An app whose plugin needs the app's database, which notes when it is opened. */
function appWith({ options = '', root = 'forRoot({ plugins })', more = '', lists = '' } = {}) {
  return `${IMPORTS}
class Database { rows = ['ada']; }
@nest.Global() @nest.Module({ providers: [{ provide: Database, useFactory: () => (note('connect'), new Database()) }], exports: [Database] }) class DatabaseModule {}
@nest.Injectable() class Users {
  constructor(private readonly database: Database) {}
  onModuleInit() { note('init'); }
  onStart() { note('start'); }
  @framex.OnRequest('/users') all(@framex.Arg('limit', { default: 5 }) limit: number) { return this.database.rows.slice(0, limit); }
  @framex.OnCommand('count') count() { return this.database.rows.length; }
}
@nest.Module({ providers: [Users] }) class UsersModule {}
const plugins = [framex.asPlugin(UsersModule, { name: 'users', version: '1', ${options} })];
${more}
@nest.Module({ imports: [DatabaseModule, framex.FramexModule.${root}], ${lists} }) export class AppModule {}`;
}

const withModule = (cwd: string, ...args: string[]) =>
  framex([...args, '--module', 'app.ts'], { cwd });
const journalOf = (cwd: string) =>
  existsSync(join(cwd, 'journal')) ? readFileSync(join(cwd, 'journal'), 'utf8') : '';

describe('--module', () => {
  test.each([
    ['apis', '/api/v1/users'],
    ['contract', '/api/v1/users'],
    ['types', '/api/v1/users'],
    ['settings', 'server.port'],
    ['plugins', '"name": "users"'],
    ['plugins info users', '"count"'],
    ['check', 'the check passed'],
  ])('%s sees the plugins of the app, and opens no database', async (command, shown) => {
    const cwd = folderWith({ 'app.ts': appWith() });

    expect([await withModule(cwd, ...command.split(' ')), journalOf(cwd)]).toMatchObject([
      { code: 0, stdout: expect.stringContaining(shown), stderr: '' },
      '',
    ]);
  });

  test('call, exec and mcp run the app, with no port, also if its settings say cluster', async () => {
    const settings = `{ server: { useCluster: true }, mcp: { expose: ['/api/v1/users'] } }`;
    const cwd = folderWith({
      'app.ts': appWith({ root: `forRoot({ plugins, settings: ${settings} })` }),
    });
    const request = { jsonrpc: '2.0', id: 1, method: 'tools/list' };

    expect((await withModule(cwd, 'call', '/api/v1/users', '--limit', '1')).json()).toEqual([
      'ada',
    ]);
    expect(journalOf(cwd)).toBe('connect\ninit\nstart\n');
    expect((await withModule(cwd, 'users', 'count')).json()).toBe(1);
    const mcp = await framex(['mcp', '--module', 'app.ts'], {
      cwd,
      input: `${JSON.stringify(request)}\n`,
    });
    expect(mcp.json().result.tools).toHaveLength(1);
  });

  test('the factory of forRootAsync gets what it injects, and nothing else is constructed', async () => {
    const root = `forRootAsync({ plugins, imports: [ConfigModule.forRoot({ load: [() => ({ port: 4321 })] })], inject: [ConfigService], useFactory: (config) => ({ server: { port: config.get('port') } }) })`;
    const cwd = folderWith({ 'app.ts': appWith({ root }) });

    expect((await withModule(cwd, 'settings')).json()).toContainEqual(
      expect.objectContaining({ key: 'server.port', value: 4321 }),
    );
    expect(journalOf(cwd)).toBe('');
  });

  test.each([
    ['is no file', {}, /names app.ts, which is no file/],
    ['exports no module', { 'app.ts': 'export const a = 1;' }, /Export it as AppModule/],
    ['throws', { 'app.ts': 'throw new Error("no URL");' }, /no URL/],
    [
      'has no FrameX',
      { 'app.ts': `${IMPORTS} @nest.Module({}) export class AppModule {}` },
      /Import FramexModule.forRoot/,
    ],
  ])('a file that %s is a short error', async (_, files, message) => {
    const { code, stderr } = await withModule(folderWith(files), 'apis');

    expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
    expect(stderr).not.toContain('node_modules');
  });
});

test('an argument named "module" and a plugin named "check" are still reached', async () => {
  const members = `@framex.OnCommand('lint') lint(@framex.Arg('module') module: string) { return module; }`;
  const cwd = folderWith({ 'a.ts': pluginSource('check', { members }) });
  const { json } = await framex(['check', 'lint', '--module', 'core', '--load-plugins', 'a.ts'], {
    cwd,
  });

  expect(json()).toBe('core');
});

describe('framex check', () => {
  const controller = (path: string, parameter = '') =>
    `@nest.Controller('${path}') class Host { constructor(${parameter}) {} @nest.Get() get() {} }`;

  test.each([
    [
      'a misspelt declaration',
      { options: `requiredRemoteApis: ['/api/v1/user']` },
      /"users".*\/api\/v1\/user\b[^]*\/api\/v1\/users/,
    ],
    [
      'a dependency that is missing',
      { more: controller('a', 'date: Date'), lists: 'controllers: [Host]' },
      /can't resolve dependencies of the Host/,
    ],
    [
      "a route of the app's that is an API too",
      { more: controller('api/v1/users'), lists: 'controllers: [Host]' },
      /\/api\/v1\/users/,
    ],
    [
      'a setting of the wrong type',
      { root: `forRoot({ plugins, settings: { server: { port: 'a' } } })` },
      /server\.port/,
    ],
    [
      "a plugin's setting that is missing",
      { options: `configClass: Config` },
      /plugins\.users\.token/,
    ],
    [
      'a plugin in two groups',
      {
        root: `forRoot({ plugins, settings: { cluster: { groups: { a: ['users'], b: ['users'] } } } })`,
      },
      /users/,
    ],
    [
      'a request-scoped provider under an API',
      {
        more: `@nest.Injectable({ scope: nest.Scope.REQUEST }) class Each {}
@framex.Plugin({ name: 'each', version: '1', providers: [Each] }) class EachPlugin { constructor(each: Each) {} @framex.OnRequest('/e') get() {} }
plugins.push(EachPlugin);`,
      },
      /"each" injects a request-scoped provider/,
    ],
  ])('fails on %s, as the boot does', async (_, app, message) => {
    const cwd = folderWith({ 'app.ts': appWith(app) });

    expect([await withModule(cwd, 'check'), journalOf(cwd)]).toMatchObject([
      { code: 1, stderr: expect.stringMatching(message) },
      '',
    ]);
    await expect(serving(launchApp('app.ts', { cwd }))).rejects.toThrow(message);
  });

  test('passes an app with middleware, global enhancers and request scope, and runs none of them', async () => {
    const more = `
@nest.Injectable() class Logged { constructor(database: Database) {} use() {} }
@nest.Injectable({ scope: nest.Scope.REQUEST }) class Lock { constructor(database: Database) {} canActivate() { return true; } }
@nest.UseGuards(Lock) @nest.Controller('a') class Host { constructor(lock: Lock) {} @nest.Get(':id') get(@nest.Param('id', nest.ParseIntPipe) id) {} }
@nest.Module({ controllers: [Host], providers: [Lock,
  { provide: core.APP_GUARD, useClass: Lock }, { provide: core.APP_PIPE, useClass: nest.ValidationPipe },
  { provide: core.APP_INTERCEPTOR, inject: [Database], useFactory: () => (note('interceptor'), {}) },
] }) class Busy {
  constructor(private readonly database: Database) {}
  configure(consumer) { consumer.apply(Logged, (a, b, next) => next()).forRoutes(Host, this.database.rows[0]); }
}
@nest.Controller({ path: 'a', version: '2' }) class Newer { @nest.Get(':id') get() {} }
@nest.Module({ controllers: [Newer] }) class Plain { configure(consumer) { consumer.apply(Logged, (a, b, next) => next()).forRoutes('*', Newer); } }
plugins.push(framex.asPlugin(Plain, { name: 'plain', version: '1' }), framex.asPlugin(Busy, { name: 'busy', version: '1' }));`;
    const cwd = folderWith({ 'app.ts': appWith({ more }) });

    expect([(await withModule(cwd, 'check', '--json')).json(), journalOf(cwd)]).toEqual([
      { passed: true, plugins: ['users', 'plain', 'busy'], warnings: [], breaks: [] },
      '',
    ]);
  });

  test("prints the boot's warnings and what a cluster would change, and --strict fails on them", async () => {
    const more = `@nest.Module({ imports: [UsersModule] }) class Auth {}
plugins.push(framex.asPlugin(Auth, { name: 'auth', version: '1', exports: [] }));`;
    const cwd = folderWith({
      'app.ts': appWith({ more }),
      'config.toml': '[log]\nlevel = "error"',
    });
    const stdout = expect.stringMatching(
      /"exports", which does nothing[^]*"auth" imports the module of plugin "users"[^]*2 warning/,
    );

    expect([
      await withModule(cwd, 'check'),
      await withModule(cwd, 'check', '--strict'),
    ]).toMatchObject([
      { code: 0, stdout },
      { code: 1, stdout },
    ]);
  });

  test("warns of the app's own schedules, and of its use of a plugin's providers", async () => {
    const more = `import { Cron } from '@nestjs/schedule';
@nest.Injectable() class Flags {}
@nest.Module({ providers: [Flags], exports: [Flags] }) class FlagsModule {}
plugins.push(framex.asPlugin(FlagsModule, { name: 'flags', version: '1' }));
@nest.Injectable() class Jobs { constructor(flags: Flags) {} @Cron('* * * * *') purge() {} }
@nest.Global() @nest.Module({ imports: [FlagsModule], providers: [Jobs] }) class Old {}`;
    const cwd = folderWith({ 'app.ts': appWith({ more, root: 'forRoot({ plugins }), Old' }) });

    expect((await withModule(cwd, 'check', '--json')).json().warnings).toEqual([
      expect.stringMatching(
        /use providers of plugin "flags".*cluster.groups.ingress = \["flags"\]/,
      ),
      expect.stringContaining('schedule Jobs.purge runs in the ingress and in every replica'),
    ]);
  });

  test('does not pass an app that never finishes, nor with --strict a folder with no plugin', async () => {
    const root = 'forRootAsync({ useFactory: () => new Promise(() => {}) })';

    expect([
      await withModule(folderWith({ 'app.ts': appWith({ root }) }), 'check'),
      await framex(['check', '--strict'], { cwd: folderWith() }),
    ]).toMatchObject([
      { code: 1, stderr: expect.stringContaining('never finished starting') },
      { code: 1, stdout: expect.stringContaining('--module') },
    ]);
  });

  test('takes plugin lists too, and with --contract fails on a break', async () => {
    const cwd = folderWith({ 'a.ts': pluginSource('a'), 'config.toml': 'load_plugins = ["a.ts"]' });
    const check = () => framex(['check', '--strict', '--contract', 'contract.json'], { cwd });
    await framex(['contract', '--out', 'contract.json'], { cwd });
    expect(await check()).toMatchObject({ code: 0 });

    writeFiles(cwd, { 'a.ts': pluginSource('b') });
    expect(await check()).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/\/api\/v1\/a .*removed/),
    });
  });

  test('says that an upstream is down, and what waits for it', async () => {
    const url = `http://127.0.0.1:${await freePort()}`;
    const cwd = folderWith({
      'a.ts': pluginSource('a', { options: `requiredRemoteApis: ['/api/v1/far']` }),
      'config.toml': `load_plugins = ["a.ts"]\nload_builtin_plugins = ["proxy"]\n[server]\nenable_proxy = true\n[plugins.proxy]\nproxy_urls = ["${url}"]`,
    });
    const { code, output } = await framex(['check', '--strict'], { cwd });

    expect([code, output]).toEqual([1, expect.stringMatching(new RegExp(`${url}.*ECONNREFUSED`))]);
    expect(output).toContain('"/api/v1/far", which no upstream offers yet');
  });

  test('reaches for no broker, and leaves no file', async () => {
    let connections = 0;
    const broker = createServer((socket) => (connections++, socket.destroy())).listen(
      0,
      '127.0.0.1',
    );
    onTestFinished(() => void broker.close());
    await once(broker, 'listening');
    const cwd = folderWith({ 'app.ts': appWith() });
    const env = {
      SERVER__USE_CLUSTER: 'true',
      CLUSTER__SERVERS: `["nats://127.0.0.1:${(broker.address() as AddressInfo).port}"]`,
    };
    const { code } = await framex(['check', '--module', 'app.ts'], { cwd, env });

    expect([code, connections, readdirSync(cwd)]).toEqual([0, 0, ['app.ts']]);
  });
});
