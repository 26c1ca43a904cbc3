import {
  Body,
  type CallHandler,
  Catch,
  Controller,
  type ExecutionContext,
  Get,
  Injectable,
  type MiddlewareConsumer,
  Module,
  NotFoundException,
  Post,
  SetMetadata,
  UseFilters,
  ValidationPipe,
  VersioningType,
} from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { APP_GUARD, APP_INTERCEPTOR, NestFactory, Reflector } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { IsString } from 'class-validator';
import {
  Arg,
  FramexFactory,
  FramexModule,
  OnRequest,
  Plugin,
  PluginApiService,
  setupFramex,
} from 'framex';
import { map } from 'rxjs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { captureLogs, startHost } from '../support/app.js';
import { clientOf } from '../support/client.js';
import { folderWith } from '../support/folder.js';
import { documentOf, proxySettings, startUpstream } from '../support/upstream.js';

class Note {
  @IsString() text!: string;
}

class FooConfig {
  greeting = 'hello';
}

@Catch(NotFoundException)
class TeapotFilter {
  catch(_: unknown, host: ExecutionContext) {
    host.switchToHttp().getResponse().status(418).send('teapot');
  }
}

@Injectable()
class Private {}

@Plugin({ name: 'foo', version: '1', configClass: FooConfig, providers: [Private] })
class FooPlugin {
  constructor(private readonly config: FooConfig) {}
  @OnRequest('/foo') greet(@Arg('n') n: number) {
    return `${this.config.greeting} ${n}`;
  }
  @OnRequest('/notes', { methods: ['POST'] }) save(@Body() note: Note) {
    return note;
  }
  @OnRequest('/admin') @SetMetadata('role', 'admin') admin() {
    return 'in';
  }
  @OnRequest('/tea') @UseFilters(TeapotFilter) tea() {
    throw new NotFoundException();
  }
  @OnRequest('/gone') gone() {
    throw new NotFoundException('it is gone');
  }
}

@Controller()
class HostController {
  constructor(private readonly api: PluginApiService) {}
  @Get('cats') cats() {
    return ['tom'];
  }
  @Post('cats') add(@Body() note: Note) {
    return note;
  }
  @Get('health') health() {
    return 'the host is well';
  }
  @Get('fails') fails() {
    throw new NotFoundException('no cat');
  }
  @Get('via') via() {
    return this.api.callPluginApi('/api/v1/gone');
  }
}

const root = (settings = {}) =>
  FramexModule.forRoot({ plugins: [FooPlugin], configFile: false, settings });

describe('in an app made with NestFactory', () => {
  test("the host's replies, errors and 404s are what they were", async () => {
    @Controller()
    class Alone extends HostController {
      constructor() {
        super(undefined as any);
      }
    }
    const [before, after] = [
      await startHost({ controllers: [Alone] }),
      await startHost({ imports: [root()], controllers: [HostController] }, setupFramex),
    ];
    const requests: [string, object?][] = [
      ['/cats'],
      ['/cats', { json: { text: 'a' } }],
      ['/cats', { json: 'x'.repeat(200_000) }],
      ['/health'],
      ['/fails'],
      ['/nope'],
      ['/api/v1/nope'],
    ];
    const seen = async ({ send }, [path, options]) => {
      const { status, text, headers } = await send(path, options);
      return { status, text, headers: [...headers].filter(([name]) => name !== 'date') };
    };
    for (const request of requests)
      expect(await seen(after, request)).toEqual(await seen(before, request));
    expect(await after.data('/api/v1/foo?n=1')).toBe('hello 1');
    expect(Object.keys((await after.send('/api/v1/openapi.json')).body.paths)).toEqual(
      expect.arrayContaining(['/cats', '/api/v1/foo']),
    );
  });

  test('the host may call any API, and an uncaught failure keeps its status', async () => {
    const { send } = await startHost({ imports: [root()], controllers: [HostController] });
    expect(await send('/via')).toMatchObject({ status: 404, body: { message: 'it is gone' } });
  });

  test('a global prefix, URI versioning and a global ValidationPipe leave plugin routes alone', async () => {
    const { data, send, status } = await startHost(
      { imports: [root()], controllers: [HostController] },
      (app) => {
        app
          .setGlobalPrefix('shop')
          .enableVersioning({ type: VersioningType.URI, defaultVersion: '2' })
          .useGlobalPipes(
            new ValidationPipe({ transform: true, forbidNonWhitelisted: true, whitelist: true }),
          );
      },
    );
    expect([
      await data('/api/v1/foo?n=1'),
      await data('/api/v1/notes', { json: { text: 'a', extra: 1 } }),
    ]).toEqual(['hello 1', { text: 'a' }]);
    expect([
      await status('/api/v1/notes', { json: {} }),
      await status('/api/v1/foo?n=x'),
      await status('/shop/v2/api/v1/foo?n=1'),
    ]).toEqual([422, 422, 404]);
    expect([
      (await send('/shop/v2/cats')).text,
      await status('/shop/v2/cats', { json: {} }),
    ]).toEqual(['["tom"]', 400]);
  });

  test.each(['', 'shop'])(
    'middleware, guards, interceptors and filters apply to plugin routes (prefix "%s")',
    async (prefix) => {
      @Injectable()
      class RoleGuard {
        constructor(private readonly reflector: Reflector) {}
        canActivate(context: ExecutionContext) {
          const role = this.reflector.get('role', context.getHandler());
          return !role || context.switchToHttp().getRequest().role === role;
        }
      }
      @Module({})
      class RoleModule {
        configure(consumer: MiddlewareConsumer) {
          consumer
            .apply((request, _, next) => {
              request.role = request.headers['x-role'];
              next();
            })
            .forRoutes('{*all}');
        }
      }
      const interceptor = {
        intercept: (context: ExecutionContext, next: CallHandler) =>
          next
            .handle()
            .pipe(map((result) => [context.getClass().name, context.getHandler().name, result])),
      };
      const { data, send, status } = await startHost(
        {
          imports: [root(), RoleModule],
          providers: [
            { provide: APP_GUARD, useClass: RoleGuard },
            { provide: APP_INTERCEPTOR, useValue: interceptor },
          ],
        },
        (app) => app.setGlobalPrefix(prefix),
      );

      expect((await send('/api/v1/admin')).body).toMatchObject({ status: 403, code: 'FORBIDDEN' });
      expect(await data('/api/v1/admin', { headers: { 'x-role': 'admin' } })).toEqual([
        'FooPlugin',
        'admin',
        'in',
      ]);
      expect([await status('/api/v1/tea'), await status('/api/v1/gone')]).toEqual([418, 404]);
    },
  );

  test('a global filter beats the envelope', async () => {
    expect(
      await (
        await startHost({ imports: [root()] }, (app) => app.useGlobalFilters(new TeapotFilter()))
      ).status('/api/v1/gone'),
    ).toBe(418);
  });

  test("settings are under framex, beside the host's own", async () => {
    const before = { ...process.env };
    const { app } = await startHost({
      imports: [
        ConfigModule.forRoot({
          isGlobal: true,
          ignoreEnvFile: true,
          load: [() => ({ server: { port: 1 } })],
        }),
        root({ server: { port: 2 } }),
      ],
    });
    expect([
      app.get(ConfigService).get('server.port'),
      app.get(ConfigService).get('framex.server.port'),
    ]).toEqual([1, 2]);
    expect(app.get(ConfigService).get('framex.plugins.foo.greeting')).toBe('hello');
    expect(process.env).toEqual(before);
  });

  test('forRootAsync and forPlugin mix', async () => {
    @Module({
      imports: [FramexModule.forPlugin(FooPlugin, { config: { greeting: 'hi' } })],
      providers: [{ provide: 'VERSION', useValue: '9' }],
      exports: ['VERSION'],
    })
    class FeatureModule {}
    const asyncRoot = FramexModule.forRootAsync({
      configFile: false,
      imports: [FeatureModule],
      inject: ['VERSION'],
      useFactory: async (version: string) => ({ server: { version } }),
    });
    const { data, send } = await startHost({ imports: [FeatureModule, asyncRoot] });
    expect([await data('/api/v1/foo?n=1'), (await send('/version')).body]).toEqual(['hi 1', '9']);
  });

  test("the proxy passes the host's body parser, and yields to its routes", async () => {
    const upstream = await startUpstream(
      documentOf(['POST /echo', 'GET /cats']),
      (request, response) => request.pipe(response),
    );
    const { send } = await startHost(
      {
        imports: [root(proxySettings({ proxyUrls: [upstream.url] }))],
        controllers: [HostController],
      },
      (app) => setupFramex(app.useBodyParser('text')),
    );
    for (const type of ['application/json', 'application/x-www-form-urlencoded', 'text/plain']) {
      expect(
        (await send('/echo', { body: '{ "a" : 1 ', headers: { 'content-type': type } })).text,
      ).toBe('{ "a" : 1 ');
    }
    expect((await send('/cats')).text).toBe('["tom"]');
  });

  test('mistakes in the wiring are named', async () => {
    @Controller('api/v1/foo')
    class Twin {
      @Get() get() {}
    }
    @Plugin({ name: 'thief', version: '1' })
    class Thief {
      constructor(readonly stolen: Private) {}
    }
    const cases: [object, RegExp][] = [
      [{ imports: [root()], controllers: [Twin] }, /both plugin "foo" and a controller of the app/],
      [
        { imports: [root(), FramexModule.forPlugin(Thief)] },
        /can't resolve dependencies of the Thief/,
      ],
      [{ imports: [root(), root()] }, /forRoot\(\) is imported twice/],
      [{ imports: [root(proxySettings({}))] }, /Call setupFramex\(app\)/],
      [{ imports: [root({ server: { useCluster: true } })] }, /FramexFactory.create/],
      [
        {
          imports: [
            FramexModule.forRootAsync({
              configFile: false,
              useFactory: () => ({ loadPlugins: ['a'] }),
            }),
          ],
        },
        /modules are fixed before it runs/,
      ],
      [{ imports: [FramexModule.forPlugin(FooPlugin)] }, /Import FramexModule.forRoot\(\)/],
    ];
    for (const [metadata, message] of cases)
      await expect(startHost(metadata)).rejects.toThrow(message);
  });
});

describe("beside a host's own set-up", () => {
  const rules = { auth: { rules: { '/api/v1/foo': ['k'], '/legacy/*': ['k'] } } };

  test.each(['shop', 'api', ''])(
    'wildcard middleware runs once on declared and run-time routes (prefix "%s")',
    async (prefix) => {
      const seen: string[] = [];
      @Module({})
      class SpyModule {
        configure(consumer: MiddlewareConsumer) {
          consumer
            .apply((request, _, next) => next(void seen.push(request.originalUrl)))
            .forRoutes('{*all}');
        }
      }
      const { app, status } = await startHost({ imports: [root(), SpyModule] }, (host) =>
        host.setGlobalPrefix(prefix),
      );
      app.get(PluginApiService).register({ path: '/later' }, () => 1);
      expect([await status('/api/v1/foo?n=1'), await status('/api/v1/later'), seen]).toEqual([
        200,
        200,
        ['/api/v1/foo?n=1', '/api/v1/later'],
      ]);
    },
  );

  test('enableCors answers the preflight of a protected route', async () => {
    const { send, status } = await startHost({ imports: [root(rules)] }, (app) => app.enableCors());
    const preflight = await send('/api/v1/foo', {
      method: 'OPTIONS',
      headers: { origin: 'https://example.com', 'access-control-request-method': 'GET' },
    });
    expect([
      preflight.status,
      preflight.headers.get('access-control-allow-origin'),
      await status('/api/v1/foo'),
    ]).toEqual([204, '*', 401]);
  });

  test('rules cover the routes that an Express instance came with', async () => {
    const adapter = new ExpressAdapter();
    adapter.getInstance().get('/legacy/secret', (_, response) => response.end());
    const app = await NestFactory.create(root(rules), adapter, { logger: false });
    onTestFinished(() => app.close());
    await app.listen(0, '127.0.0.1');
    const { status } = clientOf(await app.getUrl());
    expect([
      await status('/legacy/secret'),
      await status('/legacy/secret', { headers: { authorization: 'k' } }),
    ]).toEqual([401, 200]);
  });

  test('a ConfigModule that copies .env into the environment does not change what wins', async () => {
    const cwd = vi
      .spyOn(process, 'cwd')
      .mockReturnValue(folderWith({ '.env': 'SERVER__VERSION=from-file' }));
    onTestFinished(() => {
      cwd.mockRestore();
      delete process.env.SERVER__VERSION;
    });
    const { send } = await startHost({
      imports: [ConfigModule.forRoot(), root({ server: { version: 'from-code' } })],
    });
    expect([process.env.SERVER__VERSION, (await send('/version')).body]).toEqual([
      'from-file',
      'from-code',
    ]);
  });

  test('the factory of forRootAsync may complete a table that a file began', async () => {
    const folder = folderWith({
      'config.toml':
        '[auth.oauth]\nbase_url = "https://example.com"\nclient_id = "a"\napp_url = "https://example.com"',
    });
    const { status } = await startHost(
      {
        imports: [
          FramexModule.forRootAsync({
            configFile: `${folder}/config.toml`,
            useFactory: () => ({ auth: { oauth: { clientSecret: 's' } } }),
          }),
        ],
      },
      setupFramex,
    );
    expect(await status('/docs')).toBe(302);
  });

  test('a chained listen on FramexFactory takes its address from the settings, and close removes its signal handlers', async () => {
    const before = process.listenerCount('SIGTERM');
    const app = await FramexFactory.create(root({ server: { port: 0 } }), { logger: false });
    const server = await (await app.setGlobalPrefix('shop').init()).listen();
    expect([(server.address() as any).address, process.listenerCount('SIGTERM')]).toEqual([
      '127.0.0.1',
      before + 1,
    ]);
    await app.close();
    expect(process.listenerCount('SIGTERM')).toBe(before);
  });
});

test("a controller in a plugin's imports is a warning", async () => {
  @Module({ controllers: [HostController] })
  class Inner {}
  @Plugin({ name: 'outer', version: '1', imports: [Inner] })
  class Outer {}
  const logs = captureLogs();
  await startHost({ imports: [root(), FramexModule.forPlugin(Outer)] });
  expect(logs.text()).toContain('Plugin "outer" imports a module with HostController');
});
