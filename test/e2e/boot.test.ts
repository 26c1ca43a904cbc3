import { setTimeout as sleep } from 'node:timers/promises';
import { Get, Headers, Injectable, Scope } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { IsString, IsUrl, Min } from 'class-validator';
import { Type } from 'class-transformer';
import {
  Arg,
  CallSignal,
  OnHook,
  OnRegister,
  OnRequest,
  OnTimer,
  Plugin,
  PluginApiService,
  PluginDirectory,
  PluginStore,
} from 'framex';
import { FramexTestingModule } from 'framex/testing';
import { describe, expect, test, vi } from 'vitest';
import { captureLogs, openApp, startApp } from '../support/app.js';
import { collect } from '../support/client.js';

class Note {
  @IsString() text!: string;
}

/** A plugin with one route, `/api/v1/<name>`, and whatever else is given. */
function plugin(name: string, options = {}, methods = {}) {
  @Plugin({ name, version: '1', ...options })
  class Made {
    @OnRequest(`/${name}`) get() {
      return name;
    }
  }
  Object.assign(Made.prototype, methods);
  return Made;
}

const boot = (plugins: any[], settings = {}) =>
  openApp({ plugins, settings }).then(({ app }) => app.close());

describe('a mistake in a plugin fails the boot and says what to change', () => {
  class Loose {
    @IsString() text!: string;
    @Min(0) inner!: Note;
  }
  @Injectable({ scope: Scope.REQUEST })
  class PerRequest {}
  const meta = { name: 'p', version: '1' };

  @Plugin(meta)
  class TwoBodies {
    @OnRequest('/a', { methods: ['POST'] }) a(@Arg('model') _a: Note, @Arg('other') _b: Note) {}
  }
  @Plugin(meta)
  class Misnamed {
    @OnRequest('/a', { methods: ['POST'] }) a(@Arg('note') _a: Note) {}
  }
  @Plugin(meta)
  class Union {
    @OnRequest('/a') a(@Arg('x') _x: string | number) {}
  }
  @Plugin(meta)
  class List {
    @OnRequest('/a') a(@Arg('x') _x: string[]) {}
  }
  @Plugin(meta)
  class Undecorated {
    @OnRequest('/a') a(_x: string) {}
  }
  @Plugin(meta)
  class Nested {
    @OnRequest('/a', { methods: ['POST'] }) a(@Arg('model') _x: Loose) {}
  }
  @Plugin(meta)
  class Generator {
    @OnRequest('/a') *a() {
      yield 1;
    }
  }
  @Plugin(meta)
  class Wildcard {
    @OnRequest('/a/*') a() {}
  }
  @Plugin(meta)
  class SameShape {
    @OnRequest('/a/{x}') a() {}
    @OnRequest('/a/:y') b() {}
  }
  @Plugin(meta)
  class Health {
    @OnRequest('/health', { apiPrefix: false }) a() {}
  }
  @Plugin(meta)
  @OnRegister({ maxOngoingRequests: 0 })
  class NoRoom {}
  @Plugin(meta)
  class BadCron {
    @OnTimer({ cron: 'often' }) a() {}
  }
  @Plugin(meta)
  class Hook {
    @OnHook('before', '/api/v1/gone') a() {}
  }
  @Plugin({ ...meta, providers: [PerRequest] })
  class Scoped {
    constructor(readonly each: PerRequest) {}
  }

  @Plugin(meta)
  class Habit {
    @Get('/a') a() {}
  }

  test.each([
    [Habit, /p.Habit.a has a decorator such as @Get.*Use @OnRequest/],
    [TwoBodies, /p.TwoBodies.a has two body arguments, "model" and "other".*merge them/],
    [Misnamed, /"note" of p.Misnamed.a must be named "model"/],
    [Union, /"x" of p.Union.a has no type.*type: String/],
    [List, /type: \[String\]/],
    [Undecorated, /Parameter 1 of p.Undecorated.a has no decorator/],
    [Nested, /Loose.inner is a nested DTO with no @Type. Add @Type\(\(\) => Note\)/],
    [Generator, /Add stream: true/],
    [Wildcard, /"\/a\/\*" of p.Wildcard.a is not valid/],
    [SameShape, /declared twice by plugin "p"/],
    [Health, /GET \/health is declared by both plugin "p" and FrameX itself/],
    [NoRoom, /@OnRegister on p.NoRoom: max_ongoing_requests must be a whole number, 1 or more/],
    [BadCron, /@OnTimer on p.BadCron.a has a cron pattern that is not valid/],
    [Hook, /"p" needs "\/api\/v1\/gone"/],
    [Scoped, /"p" injects a request-scoped provider/],
    [Note, /Note is not a plugin/],
    [plugin('a b'), /needs a name/],
    [plugin('ext', { extends: 'gone' }), /extends "gone", which is not loaded/],
    [plugin('ui', { staticDir: 'nowhere' }), /staticDir of plugin "ui" is not at/],
  ])('%#: %o', async (type, message) => {
    await expect(boot([type])).rejects.toThrow(message);
  });

  test('unmet declarations come all at once, with the nearest names', async () => {
    const plugins = [
      plugin('orders'),
      plugin('a', { requiredRemoteApis: ['/api/v1/order'] }),
      plugin('b', { requiredRemoteApis: ['x.Y.z'], optionalRemoteApis: ['/fine'] }),
    ];
    await expect(boot(plugins)).rejects.toThrow(
      /"a" needs "\/api\/v1\/order".*Did you mean "\/api\/v1\/orders".*\n.*"b" needs "x.Y.z"[^\n]*$/,
    );
  });

  test('two owners of a route or of a name are both named', async () => {
    @Plugin({ name: 'second', version: '1' })
    class Second {
      @OnRequest('/first') get() {}
    }
    await expect(boot([plugin('first'), Second])).rejects.toThrow(
      /GET \/api\/v1\/first is declared by both plugin "(first|second)" and plugin "(first|second)"/,
    );
    await expect(boot([plugin('second'), Second])).rejects.toThrow(
      /Two plugins are named "second": \w+ .* and \w+ /,
    );
  });

  test('a dependency must be one API, and callable by name', async () => {
    @Plugin(meta)
    class Target {
      @OnRequest('/a') a() {}
      @OnRequest('/a', { methods: ['PUT'] }) b() {}
      @OnRequest('/c') c(@Headers('x') _x: string) {}
    }
    await expect(
      boot([Target, plugin('user', { requiredRemoteApis: ['/api/v1/a', '/api/v1/c'] })]),
    ).rejects.toThrow(/several methods.*"PUT \/api\/v1\/a"[^]*HTTP only/);
  });
});

describe('starting and stopping', () => {
  test('plugins start after what they need and stop in reverse, and cycles are allowed', async () => {
    const steps: string[] = [];
    const traced = (name: string, needs: string[]) =>
      plugin(
        name,
        { requiredRemoteApis: needs.map((each) => `/api/v1/${each}`) },
        { onStart: () => steps.push(`+${name}`), onStop: () => steps.push(`-${name}`) },
      );
    await boot([traced('a', ['b']), traced('b', ['c']), traced('c', [])]);
    expect(steps.splice(0).join(' ')).toBe('+c +b +a -a -b -c');
    await boot([traced('a', ['b']), traced('b', ['a'])]);
    expect(steps).toHaveLength(4);
  });

  test('an onStart that throws or is late fails the boot by name, and stops what had started', async () => {
    const onStop = vi.fn();
    const broken = plugin(
      'broken',
      { requiredRemoteApis: ['/api/v1/fine'] },
      { onStart: () => Promise.reject(new Error('no database')) },
    );
    await expect(boot([plugin('fine', {}, { onStop }), broken])).rejects.toThrow(
      'Plugin "broken" failed to start: no database',
    );
    expect(onStop).toHaveBeenCalledOnce();
    await expect(
      boot([plugin('late', {}, { onStart: () => new Promise(() => {}) })], {
        server: { startTimeout: 0.05 },
      }),
    ).rejects.toThrow(/"late".*server.start_timeout/);
  });

  test('with on_plugin_failure = "continue" it answers 503, and the rest serve', async () => {
    const { send, data } = await startApp({
      plugins: [
        plugin('fine'),
        plugin('broken', {}, { onStart: () => Promise.reject(new Error('x')) }),
      ],
      settings: { server: { onPluginFailure: 'continue' } },
    });
    expect([(await send('/api/v1/broken')).body.code, await data('/api/v1/fine')]).toEqual([
      'PLUGIN_FAILED',
      'fine',
    ]);
  });

  test('/ready follows checkHealth, and /health does not', async () => {
    const checkHealth = vi
      .fn()
      .mockReturnValueOnce(false)
      .mockRejectedValueOnce(new Error('secret'));
    const { send, status } = await startApp({ plugins: [plugin('db', {}, { checkHealth })] });
    expect((await send('/ready')).body).toMatchObject({
      status: 503,
      message: 'Not ready: plugin "db" failed its health check',
    });
    expect([await status('/health'), await status('/ready'), await status('/ready')]).toEqual([
      200, 503, 200,
    ]);
  });

  test('the boot lists each API with its owner, and warns of settings for no plugin', async () => {
    const logs = captureLogs();
    const { status } = await startApp({
      plugins: [plugin('foo'), plugin('off')],
      settings: { plugins: { fooo: {} }, disabledPlugins: ['off'] },
    });
    expect(logs.text()).toMatch(
      /names "fooo", which is not loaded. Did you mean "foo"[^]*GET \/api\/v1\/foo \(plugin "foo"\)/,
    );
    expect(await status('/api/v1/off')).toBe(503);
  });

  test("a misspelt name of a plugin's settings fails the boot, unless that plugin has its own", async () => {
    const start = (plugins: object) =>
      startApp({ plugins: [plugin('billing')], settings: { plugins } });
    await expect(start({ biling: { dry_run: true } })).rejects.toThrow(
      '"billing" would run on its defaults',
    );
    expect(
      await (await start({ biling: { dry_run: true }, billing: {} })).status('/api/v1/billing'),
    ).toBe(200);
  });

  test('two apps in one process do not see each other', async () => {
    const [first, second] = [
      await startApp({
        plugins: [plugin('first')],
        settings: { auth: { rules: { '/*': ['k'] } } },
      }),
      await startApp({ plugins: [plugin('second')] }),
    ];
    expect([
      await first.status('/api/v1/first'),
      await second.status('/api/v1/first'),
      await second.status('/api/v1/second'),
    ]).toEqual([401, 404, 200]);
  });
});

describe("a plugin's settings", () => {
  class Pool {
    size = 2;
    name = 'main';
  }
  class Config {
    @IsUrl() serviceUrl!: string;
    @Min(1) retries: number = 3;
    @Type(() => Pool) pool = new Pool();
    weights: Record<string, number> = { Kept_As_Is: 1 };
  }
  const configured = plugin('foo', { configClass: Config });
  const read = async (foo: object) =>
    (await startApp({ plugins: [configured], settings: { plugins: { foo } } })).app.get(Config);

  test('fill the class, with snake_case keys and defaults at every depth', async () => {
    const config = await read({
      service_url: 'https://example.com',
      pool: { size: 5 },
      weights: { Other_Key: 2 },
    });
    expect(config).toBeInstanceOf(Config);
    expect(config).toEqual({
      serviceUrl: 'https://example.com',
      retries: 3,
      pool: { size: 5, name: 'main' },
      weights: { Kept_As_Is: 1, Other_Key: 2 },
    });
  });

  test.each([
    [
      {},
      'plugins.foo.service_url is required. Set it in config.toml, or as PLUGINS__FOO__SERVICE_URL.',
    ],
    [
      { serviceUrl: 'https://example.com', retries: 0 },
      'Settings in code: plugins.foo.retries is not valid: retries must not be less than 1',
    ],
    [{ retrys: 1 }, 'plugins.foo.retrys is not a setting. Did you mean "retries"?'],
    [{ pool: { size: 'x' } }, 'plugins.foo.pool.size must be a number'],
  ])('%j is refused', async (settings, message) => {
    await expect(read(settings)).rejects.toThrow(message);
  });

  test('a field needs a default or a validator', async () => {
    class Vague {
      token!: string;
    }
    await expect(boot([plugin('foo', { configClass: Vague })])).rejects.toThrow(
      'Vague.token of plugin "foo" needs a default or a validator',
    );
  });
});

describe("in Nest's testing module", () => {
  @Plugin({ name: 'foo', version: '1', requiredRemoteApis: ['/api/v1/echo', '/api/v1/feed'] })
  class FooPlugin {
    constructor(private readonly api: PluginApiService) {}
    @OnRequest('/foo') greet(@Arg('message') message: string) {
      return this.api.callPluginApi('/api/v1/echo', { message });
    }
    async feed() {
      return collect(await this.api.callPluginApi<any>('/api/v1/feed'));
    }
  }

  test('a plugin runs with its dependencies mocked, with no init and nothing from the environment', async () => {
    vi.stubEnv('SERVER__PORT', 'not a port');
    const echo = vi.fn(({ message }) => `mock ${message}`);
    const mocks = {
      '/api/v1/echo': echo,
      '/api/v1/feed': function* () {
        yield 'a';
      },
    };
    const module = await Test.createTestingModule({
      imports: [FramexTestingModule.forPlugins([FooPlugin], { mocks })],
    })
      .compile()
      .finally(() => vi.unstubAllEnvs());

    expect(await module.get(FooPlugin).greet('hi')).toBe('mock hi');
    expect(echo).toHaveBeenCalledWith({ message: 'hi' });
    expect(await module.get(FooPlugin).feed()).toEqual([
      { event: 'message_chunk', data: { content: 'a' } },
    ]);
    await module.init();
    await module.close();
  });
});

describe('work that outlasts what started it', () => {
  @Plugin({ name: 'busy', version: '1', requiredRemoteApis: ['/api/v1/wait'] })
  class BusyPlugin {
    reasons: string[] = [];
    inside = 0;
    constructor(
      private readonly api: PluginApiService,
      readonly store: PluginStore,
    ) {}
    @OnRequest('/wait') async wait(@CallSignal() signal: AbortSignal) {
      this.inside++;
      await sleep(60_000, 0, { signal }).catch(() => this.reasons.push(signal.reason.code));
    }
    @OnRequest('/detach', { timeout: 0.1 }) detach() {
      void this.api.tryPluginApi('/api/v1/wait', {}, { timeout: 0.2 });
    }
    @OnRequest('/stuck', { timeout: 0.2 }) stuck() {
      return this.store.update('k', () => new Promise(() => {}));
    }
  }

  test('a background call keeps its own timeout', async () => {
    const { app, status } = await startApp({ plugins: [BusyPlugin] });
    await status('/api/v1/detach');
    await expect.poll(() => app.get(BusyPlugin).reasons).toEqual(['DEADLINE_EXCEEDED']);
  });

  test('disabling aborts a call that outlasts the drain', async () => {
    const { app, status } = await startApp({
      plugins: [BusyPlugin],
      settings: { server: { shutdownTimeout: 0.1 } },
    });
    const reply = status('/api/v1/wait');
    await expect.poll(() => app.get(BusyPlugin).inside).toBe(1);
    await app.get(PluginDirectory).disable('busy');
    expect([await reply, app.get(BusyPlugin).reasons]).toEqual([503, ['PLUGIN_DISABLED']]);
  });

  test('an update that hangs frees its key with its call, and another test app sees none of this one', async () => {
    const { app, status } = await startApp({ plugins: [BusyPlugin] });
    expect(await status('/api/v1/stuck')).toBe(504);
    await app.get(BusyPlugin).store.set('k', 1);
    expect(
      await (await startApp({ plugins: [BusyPlugin] })).app.get(BusyPlugin).store.get('k'),
    ).toBeUndefined();
  });

  test('a timer that passes its deadline still does not overlap', async () => {
    captureLogs();
    const state = { inside: 0, most: 0, runs: 0 };
    @Plugin({ name: 'late', version: '1' })
    class Late {
      @OnTimer({ every: 0.02, timeout: 0.01 }) async tick() {
        state.most = Math.max(state.most, ++state.inside);
        await sleep(80);
        state.inside--;
        state.runs++;
      }
    }
    await startApp({ plugins: [Late] });
    await expect.poll(() => state.runs).toBeGreaterThan(2);
    expect(state.most).toBe(1);
  });

  test('a plugin that another disables during the boot is stopped', async () => {
    const onStop = vi.fn();
    @Plugin({ name: 'boss', version: '1', requiredRemoteApis: ['/api/v1/early'] })
    class Boss {
      constructor(private readonly directory: PluginDirectory) {}
      onStart() {
        return this.directory.disable('early');
      }
    }
    await startApp({ plugins: [Boss, plugin('early', {}, { onStop })] });
    expect(onStop).toHaveBeenCalledOnce();
  });
});
