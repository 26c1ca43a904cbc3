import { Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller, forwardRef, Get, Global, Inject, Injectable, Module } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { RouterModule } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { IsString } from 'class-validator';
import {
  asPlugin,
  FramexModule,
  OnRequest,
  Plugin,
  PluginApiService,
  PluginContext,
  PluginDirectory,
  PluginStore,
} from 'framex';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { captureLogs, startApp, startHost } from '../support/app.js';
import { pidsOf, startWorker } from '../support/cluster.js';
import { folderWith } from '../support/folder.js';
import { launchApp, serving, startService } from '../support/process.js';
import { CHROMIUM, NATS, openPage, startNats } from '../support/programs.js';

@Injectable()
class Users {
  count = 0;
  @OnRequest('/users/count') get() {
    return this.count;
  }
}
@Controller('users')
class UsersController {
  constructor(private readonly users: Users) {}
  @Get() count() {
    return this.users.count;
  }
}
@Module({ controllers: [UsersController], providers: [Users], exports: [Users] })
class UsersModule {}

@Controller('auth')
class AuthController {
  constructor(
    private readonly users: Users,
    @Inject('REALM') private readonly realm: string,
  ) {}
  @Get() login() {
    return `${this.realm} ${++this.users.count}`;
  }
}
@Module({ imports: [UsersModule] })
class AuthModule {
  static register(realm: string) {
    const providers = [{ provide: 'REALM', useValue: realm }];
    return { module: AuthModule, controllers: [AuthController], providers };
  }
}

const wrap = (module: any, name: string, options = {}) =>
  asPlugin(module, { name, version: '1', ...options });
const forRoot = (...plugins: any[]) =>
  FramexModule.forRoot({ plugins, configFile: false, settings: { dataDir: folderWith() } });
const importsOf = (app: any) =>
  Object.fromEntries(
    app
      .get(PluginDirectory)
      .list()
      .map(({ name, imports }) => [name, imports]),
  );

describe('a wrapped module', () => {
  const auth = () => wrap(AuthModule.register('shop'), 'auth');

  test.each([
    ['in plugins', () => [forRoot(wrap(UsersModule, 'users'), auth())]],
    ['before what it imports', () => [forRoot(auth(), wrap(UsersModule, 'users'))]],
    [
      'that the app imports first',
      () => [UsersModule, forRoot(wrap(UsersModule, 'users'), auth())],
    ],
    ['by forPlugin', () => [forRoot(auth()), FramexModule.forPlugin(wrap(UsersModule, 'users'))]],
    [
      'of an async register()',
      () => [
        forRoot(
          wrap(UsersModule, 'users'),
          wrap(Promise.resolve(AuthModule.register('shop')), 'auth'),
        ),
      ],
    ],
  ])('%s has one instance, and routes that can be disabled', async (_, imports) => {
    const { app, send, data, status } = await startHost({ imports: imports() });

    expect([
      (await send('/auth')).text,
      (await send('/users')).text,
      await data('/api/v1/users/count'),
      app.select(UsersModule).get(Users, { strict: true }).count,
      importsOf(app),
    ]).toEqual(['shop 1', '1', 1, 1, { users: undefined, auth: ['users'] }]);

    await app.get(PluginDirectory).disable('users');
    expect(
      await Promise.all(['/users', '/api/v1/users/count', '/auth'].map((path) => status(path))),
    ).toEqual([503, 503, 200]);
  });

  test('is as it was in an app that has no FrameX, before and after', async () => {
    await startHost({ imports: [forRoot(wrap(UsersModule, 'users', { mount: undefined }))] });
    const { status } = await startHost({ imports: [UsersModule] });
    const alone = await Test.createTestingModule({ imports: [UsersModule] }).compile();

    expect([
      await status('/users'),
      await status('/api/v1/users/count'),
      alone.get(Users).count,
    ]).toEqual([200, 404, 0]);
  });

  test("gives its providers the plugin's own calls, store and settings", async () => {
    class Config {
      @IsString() motto = 'none';
    }
    const moduleNamed = (name: string) => {
      @Controller(name)
      class Own {
        constructor(
          private readonly api: PluginApiService,
          private readonly store: PluginStore,
          private readonly config: Config,
          private readonly context: PluginContext,
        ) {}
        @Get() async get() {
          const visits = await this.store.update<number>('visits', (count = 0) => count + 1);
          const count = await this.api
            .callPluginApi('/api/v1/users/count')
            .catch(({ code }) => code);
          return [this.context.name, this.config.motto, visits, count];
        }
      }
      @Module({ controllers: [Own] })
      class OwnModule {}
      return OwnModule;
    };
    const { send } = await startApp({
      plugins: [
        wrap(UsersModule, 'users'),
        wrap(moduleNamed('a'), 'a', {
          configClass: Config,
          requiredRemoteApis: ['/api/v1/users/count'],
        }),
        wrap(moduleNamed('b'), 'b', { configClass: Config }),
      ],
      settings: { plugins: { a: { motto: 'first' } } },
    });

    expect([(await send('/a')).body, (await send('/b')).body]).toEqual([
      ['a', 'first', 1, 0],
      ['b', 'none', 1, 'API_NOT_DECLARED'],
    ]);
  });

  test('keeps its middleware, hooks and RouterModule path, and gets onStart', async () => {
    const seen: string[] = [];
    @Controller('cats')
    class Cats {
      @Get() all() {}
    }
    @Module({ controllers: [Cats] })
    class CatsModule {
      configure(consumer) {
        consumer.apply((_, __, next) => (seen.push('middleware'), next())).forRoutes(Cats);
      }
      onModuleInit() {
        seen.push('init');
      }
      onStart() {
        seen.push('start');
      }
    }
    const { app, status } = await startHost({
      imports: [
        forRoot(wrap(CatsModule, 'cats')),
        RouterModule.register([{ path: 'pets', module: CatsModule }]),
      ],
    });

    expect([await status('/pets/cats'), seen]).toEqual([200, ['init', 'start', 'middleware']]);
    await app.get(PluginDirectory).disable('cats');
    expect(await status('/pets/cats')).toBe(503);
  });

  test('drains its routes at shutdown', async () => {
    let finish: (() => void) | undefined;
    @Controller('slow')
    class Slow {
      @Get() get() {
        return new Promise((resolve) => (finish = () => resolve('done')));
      }
    }
    @Module({ controllers: [Slow] })
    class SlowModule {}
    const { app, send, status } = await startApp({ plugins: [wrap(SlowModule, 'slow')] });
    const reply = send('/slow');
    await expect.poll(() => finish).toBeDefined();

    const closed = app.close();
    await expect.poll(() => status('/ready').catch(() => 'closed')).not.toBe(200);
    finish!();

    expect((await reply).text).toBe('done');
    await closed;
  });

  test('is tied to the plugins that it imports in a cycle, through a plain module, or as a global', async () => {
    @Injectable()
    class Clock {}
    @Global()
    @Module({ providers: [Clock], exports: [Clock] })
    class ClockModule {}
    @Module({ imports: [UsersModule] })
    class Between {}
    @Module({ imports: [Between, forwardRef(() => B)] })
    class A {}
    @Module({ imports: [forwardRef(() => A)] })
    class B {}
    @Plugin({ name: 'c', version: '1' })
    class C {
      constructor(_: Clock) {}
    }
    const { app } = await startApp({
      plugins: [
        wrap(UsersModule, 'users'),
        wrap(ClockModule, 'clock'),
        wrap(A, 'a'),
        wrap(B, 'b'),
        C,
      ],
    });

    expect(importsOf(app)).toEqual({ a: ['users', 'b'], b: ['a'], c: ['clock'] });
  });
});

test.each(['before', 'after'])(
  'forRootAsync may inject the service of a global ConfigModule that comes %s it',
  async (place) => {
    const load = [() => sleep(20, { version: '7' })];
    const imports = [
      ConfigModule.forRoot({ isGlobal: true, ignoreEnvFile: true, load }),
      FramexModule.forRootAsync({
        configFile: false,
        inject: [ConfigService],
        useFactory: (config: ConfigService) => ({
          dataDir: folderWith(),
          server: { version: config.get('version') },
        }),
      }),
    ];
    const { app } = await startHost({ imports: place === 'before' ? imports : imports.reverse() });

    expect(app.get(ConfigService).get('framex.server.version')).toBe('7');
  },
);

describe('a @Plugin class with a register() of its own', () => {
  @Plugin({ name: 'cats', version: '1' })
  class Cats {
    constructor(@Inject('NAME') private readonly name: string) {}
    static register(name: string) {
      return { module: Cats, providers: [{ provide: 'NAME', useValue: name }] };
    }
    @OnRequest('/cats') get() {
      return this.name;
    }
  }

  test('works in plugins', async () => {
    const { data } = await startApp({ plugins: [Cats.register('Tom')] });
    expect(await data('/api/v1/cats')).toBe('Tom');
  });

  test.each([
    ['the class', Cats],
    ['what register() gives', Cats.register('Tom')],
  ])('is refused in imports, as %s, also in a test', async (_, given) => {
    const message =
      /^Plugin "cats" is in a module's "imports".* Move Cats.* to "plugins".*asPlugin\(Cats/;
    @Module({ imports: [given] })
    class Importer {}

    await expect(startHost({ imports: [forRoot(), Importer] })).rejects.toThrow(message);
    await expect(Test.createTestingModule({ imports: [given] }).compile()).rejects.toThrow(message);
  });
});

describe('a mistake names the plugin and the fix', () => {
  test.each([
    [
      'a module in plugins',
      () => [forRoot(UsersModule)],
      /^UsersModule is not a plugin.*asPlugin\(UsersModule, /,
    ],
    [
      'a dynamic one',
      () => [forRoot(AuthModule.register(''))],
      /asPlugin\(AuthModule\.register\(…\), /,
    ],
    [
      'the result in imports',
      () => [forRoot(), wrap(UsersModule, 'users')],
      /^Plugin "users" is in .* Move the result of asPlugin\(\) to "plugins"/,
    ],
    ['no module', () => [forRoot(wrap(undefined, 'users'))], /plugin "users" was given no module/],
    [
      'a provider',
      () => [forRoot(wrap(Users, 'users'))],
      /"users" was given Users, which is no module/,
    ],
    [
      'a plugin',
      () => [forRoot(wrap(wrap(UsersModule, 'a'), 'b'))],
      /"b" was given .* a plugin already/,
    ],
    [
      'no version',
      () => [forRoot(wrap(UsersModule, 'a', { version: '' }))],
      /as-plugin\.test\.ts needs a version/,
    ],
    ['no options', () => [forRoot((asPlugin as any)(UsersModule))], /needs a name/],
    [
      'two plugins of one module',
      () => [forRoot(wrap(UsersModule, 'a'), wrap(UsersModule, 'b'))],
      /^Plugins "a" and "b" are both made of UsersModule/,
    ],
  ])('%s', async (_, imports, message) => {
    await expect(startHost({ imports: imports() })).rejects.toThrow(message);
  });

  test('a second register() of a wrapped module is a warning', async () => {
    const logs = captureLogs();
    @Module({})
    class Mail {
      static register() {
        return { module: Mail };
      }
    }
    await startHost({ imports: [forRoot(wrap(Mail.register(), 'mail')), Mail.register()] });

    expect(logs.text()).toMatch(
      /"mail" is made of Mail, but the app has a second instance.* in a constant/,
    );
  });

  test("a controller's undeclared call is logged", async () => {
    const logs = captureLogs();
    @Controller('a')
    class Caller {
      constructor(private readonly api: PluginApiService) {}
      @Get() get() {
        return this.api.callPluginApi('/api/v1/users/count');
      }
    }
    @Module({ controllers: [Caller] })
    class A {}
    const { status } = await startApp({ plugins: [wrap(A, 'a')] });

    expect([await status('/a'), logs.text()]).toEqual([
      500,
      expect.stringMatching(/Plugin "a" called .* Add it to requiredRemoteApis/),
    ]);
  });

  test("a disabled plugin's BullMQ processor is a warning", async () => {
    const logs = captureLogs();
    @Processor('mail')
    class Sender extends WorkerHost {
      async process() {}
    }
    @Module({ providers: [Sender] })
    class Mail {}
    await startApp({ plugins: [wrap(Mail, 'mail')], settings: { disabledPlugins: ['mail'] } });

    expect(logs.text()).toContain(
      '"mail" is disabled, but Nest goes on running the queue processor Sender.',
    );
  });
});

const MODULES = `import { appendFileSync } from 'node:fs';
import * as nest from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import * as framex from 'framex';
const note = (what) => appendFileSync('journal', what + ' ' + process.pid + '\\n');
@nest.Injectable() class Users {
  constructor(private readonly store: framex.PluginStore, private readonly bus: framex.PluginBus) {}
  onStart() { note('start'); }
  async visit() { await this.bus.emit('visit'); return [process.pid, await this.store.update('visits', (count = 0) => count + 1)]; }
  @framex.OnRequest('/users') api() { return this.visit(); }
  @framex.OnBusEvent('visit') heard() { note('event'); }
  @framex.OnTimer({ every: 0.05 }) tick() { note('timer'); }
  @Interval(20) often() { note('timer'); }
}
@nest.Controller('users') class UsersController { constructor(private readonly users: Users) {} @nest.Get() get() { return this.users.visit(); } }
@nest.Module({ controllers: [UsersController], providers: [Users], exports: [Users] }) class UsersModule {}
@nest.Controller('auth') class AuthController { constructor(private readonly users: Users) {} @nest.Get() get() { return this.users.visit(); } }
@nest.Module({ imports: [UsersModule], controllers: [AuthController] }) class AuthModule {}
@nest.Module({}) class OtherModule {}
export const users = framex.asPlugin(UsersModule, { name: 'users', version: '1' });
export const auth = framex.asPlugin(AuthModule, { name: 'auth', version: '1' });
export const other = framex.asPlugin(OtherModule, { name: 'other', version: '1' });
`;

describe.skipIf(!NATS)('in a cluster', () => {
  const noted = (cwd: string, what: string) =>
    [
      ...readFileSync(join(cwd, 'journal'), 'utf8').matchAll(new RegExp(`^${what} (\\d+)`, 'gm')),
    ].map(([, pid]) => Number(pid));

  test('an importer has a copy of the providers, which serves no route and runs no listener or timer', async () => {
    const cwd = folderWith({
      journal: '',
      'app.ts': `${MODULES} import { ScheduleModule } from '@nestjs/schedule';
@nest.Module({ imports: [ScheduleModule.forRoot(), framex.FramexModule.forRoot({ plugins: [users, auth, other] })] }) export class AppModule {}`,
    });
    const service = await serving(
      launchApp('app.ts', { cwd, env: { SERVER__USE_CLUSTER: 'true' } }),
    );
    const [[users], [auth]] = [await pidsOf(service, 'users'), await pidsOf(service, 'auth')];

    expect([
      (await service.send('/users')).body,
      (await service.send('/auth')).body,
      await service.data('/api/v1/users'),
    ]).toEqual([
      [users, 1],
      [auth, 2],
      [users, 3],
    ]);
    await expect.poll(() => noted(cwd, 'event')).toEqual([users, users, users]);
    await expect.poll(() => noted(cwd, 'timer').length).toBeGreaterThan(10);
    expect([new Set(noted(cwd, 'timer')), noted(cwd, 'start').sort()]).toEqual([
      new Set([users]),
      [users, auth].sort(),
    ]);
    expect(service.seen.output).toMatch(
      /"auth" imports the module of plugin "users".* cluster.groups.shared = \["users", "auth"\]/,
    );
  });

  test('in a group they share the one instance, and a file in load_plugins may export them', async () => {
    const cwd = folderWith({
      journal: '',
      'modules.ts': MODULES,
      'config.toml': '[cluster.groups]\nall = ["*"]',
    });
    const service = await startService(['--use-cluster', '--load-plugins', 'modules.ts'], { cwd });
    const [pid] = await pidsOf(service, 'users');

    expect([(await service.send('/auth')).body, noted(cwd, 'start')]).toEqual([[pid, 1], [pid]]);
    expect(service.seen.output).not.toContain('imports the module');
  });

  test("a worker's wrapped modules are served by an ingress that has none of their code", async () => {
    const { env } = await startNats();
    const service = await startService(['--use-cluster'], { cwd: folderWith(), env });
    const worker = startWorker({ 'modules.ts': MODULES }, env);

    await expect.poll(() => service.status('/auth')).toBe(200);
    expect((await service.send('/users')).body).toEqual([worker.child.pid, 2]);
  });

  test.skipIf(!CHROMIUM)('the dashboard draws each import', async () => {
    const cwd = folderWith({ 'modules.ts': MODULES });
    const service = await startService(['--use-cluster', '--load-plugins', 'modules.ts'], { cwd });
    const { page, errors } = await openPage();
    await page.goto(service.dashboardLink);

    await expect
      .poll(() => page.locator('svg .import title').allTextContents())
      .toEqual(['auth imports users']);
    expect(errors).toEqual([]);
  });
});
