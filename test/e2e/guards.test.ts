import { createHmac } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import {
  applyDecorators,
  BadRequestException,
  Body,
  Controller,
  ForbiddenException,
  HttpCode,
  type MiddlewareConsumer,
  Module,
  Post,
  RawBody,
  SetMetadata,
  UseGuards,
  UseInterceptors,
  UsePipes,
} from '@nestjs/common';
import { APP_GUARD, ApplicationConfig, NestFactory, Reflector } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import express from 'express';
import fc from 'fast-check';
import {
  Arg,
  FramexAdapter,
  FramexModule,
  OnBusEvent,
  OnRequest,
  Plugin,
  setupFramex,
} from 'framex';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { clientOf } from '../support/client.js';
import { folderWith } from '../support/folder.js';
import { startService } from '../support/process.js';
import { NATS } from '../support/programs.js';
import { documentOf, proxySettings, startUpstream } from '../support/upstream.js';

async function start(plugins, { configure, after, module, settings, options, plain }: any = {}) {
  const { configure: middleware, ...lists } = module ?? {};
  @Module({ imports: [FramexModule.forRoot({ plugins, settings, configFile: false })], ...lists })
  class AppModule {
    configure(consumer: MiddlewareConsumer) {
      middleware?.(consumer);
    }
  }
  const adapter = plain ? new ExpressAdapter() : new FramexAdapter();
  const app = await NestFactory.create(AppModule, adapter, { logger: false, ...options });
  onTestFinished(() => app.close());
  configure?.(app);
  await app.listen(0, '127.0.0.1');
  after?.(app);
  return clientOf(await app.getUrl());
}

/** The lines of the error that the boot fails with. */
function refusalsOf(plugin): Promise<string[]> {
  return start([plugin], { options: { abortOnError: false } }).then(
    () => [],
    ({ message }) => message.split('\n'),
  );
}

const refuse = () => {
  throw new ForbiddenException();
};
const deny = { canActivate: () => false };

/** The ways in which decorators put a function of their own in a method's place. */
const WRAPPERS = {
  assigns: (_, __, descriptor) => {
    const inner = descriptor.value;
    descriptor.value = function (...args) {
      return inner.apply(this, args);
    };
  },
  returns: (_, __, { value: inner, ...rest }) => ({
    ...rest,
    value(...args) {
      return inner.apply(this, args);
    },
  }),
  copies: (target, key, descriptor) => {
    const inner = descriptor.value;
    WRAPPERS.assigns(target, key, descriptor);
    for (const name of Reflect.getMetadataKeys(inner))
      Reflect.defineMetadata(name, Reflect.getMetadata(name, inner), descriptor.value);
  },
};
const Timed = () => WRAPPERS.assigns;

describe('a route keeps what protects it', () => {
  @Plugin({ name: 'timed', version: '1' })
  class Base {
    @Timed() @OnRequest('/a') @UseGuards(deny) a() {}
    @OnRequest('/b') @Timed() @UseGuards(deny) @Timed() b() {}
    @OnRequest('/made') @HttpCode(201) made() {}
    @OnRequest('/anew') @UseGuards(deny) anew() {}
    @OnRequest('/open') @UseGuards(deny) open() {}
  }

  test('when its method is wrapped or overridden, unless an empty @UseGuards() gives that up', async () => {
    @Plugin({ name: 'sub', version: '1' })
    class Sub extends Base {
      override a() {}
      override made() {}
      @OnRequest('/anew') @UseGuards(deny) override anew() {}
      @OnRequest('/open') @UseGuards() override open() {}
    }
    const statusesOf = async (plugin) => {
      const { status } = await start([plugin]);
      return Promise.all(['a', 'b', 'made', 'anew', 'open'].map((p) => status(`/api/v1/${p}`)));
    };
    expect(await statusesOf(Base)).toEqual([403, 403, 201, 403, 403]);
    expect(await statusesOf(Sub)).toEqual([403, 403, 201, 403, 200]);
  });

  test('an override that is declared anew fails the boot if it drops a guard or metadata', async () => {
    class Admins {
      canActivate = () => false;
    }
    class Anyone {
      canActivate = () => true;
    }
    class Guarded {
      @OnRequest('/bare') @UseGuards(Admins) bare() {}
      @OnRequest('/other') @UseGuards(Admins) other() {}
      @OnRequest('/roles') @SetMetadata('roles', ['admin']) roles() {}
    }
    @Plugin({ name: 'sub', version: '1' })
    class Sub extends Guarded {
      @OnRequest('/bare') override bare() {}
      @OnRequest('/other') @UseGuards(Anyone) override other() {}
      @OnRequest('/roles') override roles() {}
    }
    expect(await refusalsOf(Sub)).toEqual([
      expect.stringMatching(/^sub.Sub.bare .*Repeat @UseGuards\(Admins\).*empty @UseGuards\(\)/),
      expect.stringMatching(/^sub.Sub.other .*Repeat @UseGuards\(Admins\)/),
      expect.stringMatching(/^sub.Sub.roles .*Repeat the decorator that sets 'roles'/),
    ]);

    @Plugin({ name: 'sub', version: '1' })
    class Settled extends Guarded {
      @OnRequest('/bare') @UseGuards(Admins) override bare() {}
      @OnRequest('/other') @UseGuards(Anyone) @UseGuards() override other() {}
      @OnRequest('/roles') @SetMetadata('roles', ['user']) override roles() {}
    }
    const { status } = await start([Settled]);
    expect([await status('/api/v1/bare'), await status('/api/v1/other')]).toEqual([403, 200]);
  });

  test('a guard on a handler with no route fails the boot', async () => {
    @Plugin({ name: 'idle', version: '1' })
    class Idle {
      @OnRequest() @UseGuards(deny) inner() {}
      @OnBusEvent('made') @UseGuards(deny) listener() {}
    }
    expect(await refusalsOf(Idle)).toEqual([
      expect.stringMatching(/^idle.Idle.inner has @UseGuards.* and no route.*@CallUser/),
      expect.stringMatching(/^idle.Idle.listener has @UseGuards.* and no route/),
    ]);
  });

  test("when a class's decorator wraps every method", async () => {
    const eachMethod = (decorate) => (type) => {
      const descriptor = Object.getOwnPropertyDescriptor(type.prototype, 'made')!;
      decorate(type.prototype, 'made', descriptor);
      Object.defineProperty(type.prototype, 'made', descriptor);
    };
    const WrapAll = eachMethod(WRAPPERS.assigns);
    @Plugin({ name: 'own', version: '1' })
    @WrapAll
    class Own extends Base {
      @UseGuards(deny) override made() {}
    }
    @Plugin({ name: 'between', version: '1' })
    @WrapAll
    @eachMethod(UseGuards(deny))
    @WrapAll
    class Between extends Base {
      override made() {}
    }
    for (const plugin of [Own, Between])
      expect(await (await start([plugin])).status('/api/v1/made')).toBe(403);
  });

  test('an override restates each flag of its base, whatever its name, or the boot fails', async () => {
    const Marked = Reflector.createDecorator({ key: 'marked' });
    class Flagged {
      @OnRequest('/open') @SetMetadata('isPublic', true) open() {}
      @OnRequest('/closed') @SetMetadata('denyAnonymous', true) closed() {}
      @OnRequest('/anew') @SetMetadata('denyAnonymous', true) anew() {}
      @OnRequest('/marked') @Marked() marked() {}
      @OnRequest('/kept') @SetMetadata('isPublic', true) kept() {}
    }
    class Between extends Flagged {
      override open() {}
    }
    @Plugin({ name: 'sub', version: '1' })
    class Sub extends Between {
      override closed() {}
      @OnRequest('/anew') @UseGuards() override anew() {}
      override marked() {}
    }
    expect((await refusalsOf(Sub)).toSorted()).toEqual([
      expect.stringMatching(/^sub.Sub.anew .*@SetMetadata\('denyAnonymous', true\)$/),
      expect.stringMatching(/^sub.Sub.closed .*@SetMetadata\('denyAnonymous', true\)$/),
      expect.stringMatching(/^sub.Sub.marked .*the flag 'marked'/),
      expect.stringMatching(/^sub.Sub.open .*@SetMetadata\('isPublic', true\)$/),
    ]);

    @Plugin({ name: 'sub', version: '1' })
    class Settled extends Flagged {
      @SetMetadata('isPublic', false) override open() {}
      @SetMetadata('denyAnonymous', true) override closed() {}
      @OnRequest('/anew') @SetMetadata('denyAnonymous', false) override anew() {}
      @Marked() override marked() {}
    }
    const guard = {
      canActivate: (context) =>
        Reflect.getMetadata('isPublic', context.getHandler()) ??
        !Reflect.getMetadata('denyAnonymous', context.getHandler()),
    };
    const { status } = await start([Settled], { configure: (app) => app.useGlobalGuards(guard) });
    expect(
      await Promise.all(['open', 'closed', 'anew', 'kept'].map((p) => status(`/api/v1/${p}`))),
    ).toEqual([403, 403, 200, 200]);
  });

  test('middleware for a base class covers its subclasses', async () => {
    @Plugin({ name: 'sub', version: '1' })
    class Sub extends Base {}
    const configure = (consumer) => consumer.apply(refuse).forRoutes(Base);
    expect(await (await start([Sub], { module: { configure } })).status('/api/v1/made')).toBe(403);
  });

  test.skipIf(!NATS)("on a replica, from a file that FrameX's loader compiles", async () => {
    const source = `import { UseGuards } from '@nestjs/common';
import { OnRequest, Plugin } from 'framex';
const Timed = (_, __, descriptor) => { const inner = descriptor.value; descriptor.value = () => inner(); };
class Base { @Timed @OnRequest('/a') @Timed @UseGuards({ canActivate: () => false }) @Timed a() {} }
@Plugin({ name: 'a', version: '1' }) export class Sub extends Base { a() {} }`;
    const { status } = await startService(['--use-cluster', '--load-plugins', 'a'], {
      cwd: folderWith({ 'a.ts': source }),
    });
    expect(await status('/api/v1/a')).toBe(403);
  });

  /** Each refuses a request that names it. Those without a guard of their own need the app's. */
  const isAsked = (context, name) => context.getArgByIndex(0).query.refuse === name;
  const ran: string[] = [];
  const PROTECTIONS = {
    guard: (name) =>
      UseGuards({ canActivate: (context) => (ran.push(name), !isAsked(context, name)) }),
    interceptor: (name) =>
      UseInterceptors({
        intercept: (context, next) => (isAsked(context, name) ? refuse() : next.handle()),
      }),
    metadata: (name) => SetMetadata(`scope:${name}`, 'needed'),
    'metadata by name': (name) => (target, key) =>
      Reflect.defineMetadata(`scope:${name}`, true, target, key),
    property: (name) => (_, __, descriptor) => void (descriptor.value[name] = true),
  };
  const appGuard = {
    canActivate(context) {
      const name = context.getArgByIndex(0).query.refuse;
      const handler = context.getHandler();
      return !(
        handler[name] ||
        Reflect.getMetadata(`scope:${name}`, handler) ||
        Reflect.getMetadata(`scope:${name}`, context.getClass().prototype, handler.name)
      );
    },
  };

  test.each([
    ['with the shortcut open', ['guard', 'interceptor'], {}],
    ['on a plain adapter', ['guard', 'interceptor'], { plain: true }],
    [
      "with a guard of the app's",
      Object.keys(PROTECTIONS),
      { module: { providers: [{ provide: APP_GUARD, useValue: appGuard }] } },
    ],
  ])('in any order of decorators, and through subclasses, %s', async (_, kinds, options) => {
    const single = fc.constantFrom(...kinds, ...Object.keys(WRAPPERS));
    const composed = fc.array(fc.constantFrom(...kinds, 'assigns', 'copies'), { maxLength: 3 });
    const decorators = fc.array(fc.oneof(single, single, composed), { maxLength: 4 });
    const apis = fc.sample(
      fc.record({
        below: decorators,
        above: decorators,
        // `null` is a subclass that does not override the method.
        subclasses: fc.array(fc.option(decorators), { maxLength: 2 }),
      }),
    );

    const built = apis.map(({ below, above, subclasses }, index) => {
      const protections: { name: string; kind: string }[] = [];
      const make = (kind) => {
        if (Array.isArray(kind)) return applyDecorators(...kind.map(make));
        if (kind in WRAPPERS) return WRAPPERS[kind];
        protections.push({ name: `p${protections.length}`, kind });
        return PROTECTIONS[kind](protections.at(-1)!.name);
      };
      // As the code that TypeScript writes for decorators does.
      const define = ({ prototype }, list) => {
        const descriptor = { value: () => 'answered', writable: true, configurable: true };
        Object.defineProperty(prototype, 'get', descriptor);
        Object.defineProperty(
          prototype,
          'get',
          Reflect.decorate(list, prototype, 'get', descriptor),
        );
      };
      let type: any = class {};
      define(type, [...above.map(make), OnRequest(`/${index}`), ...below.map(make)]);
      for (const own of subclasses) {
        type = class extends type {};
        if (own) define(type, own.map(make));
      }
      Plugin({ name: `p${index}`, version: '1' })(type);
      return { type, protections };
    });

    const { status, data } = await start(
      built.map(({ type }) => type),
      options,
    );
    for (const [index, { protections }] of built.entries()) {
      const api = JSON.stringify(apis[index]);
      for (const { name } of protections)
        expect(await status(`/api/v1/${index}?refuse=${name}`), `${name} of ${api}`).toBe(403);
      ran.length = 0;
      expect([await data(`/api/v1/${index}?refuse=none`), ran.toSorted()], api).toEqual([
        'answered',
        protections
          .filter(({ kind }) => kind === 'guard')
          .map(({ name }) => name)
          .sort(),
      ]);
    }
  });
});

@Plugin({ name: 'hooks', version: '1' })
class Hooks {
  @OnRequest('/hook', { methods: ['POST'] }) hook(@Arg('model', { type: Object }) _: unknown) {
    return 'taken';
  }
  @OnRequest('/user') user() {
    return { name: '<ada>', password: 'secret', tags: new Set(['a']) };
  }
  @OnRequest('/raw', { methods: ['POST'] }) raw(@RawBody() _: Buffer) {}
  @OnRequest('/users', { stream: true }) *users() {
    yield this.user();
  }
  @OnRequest('/big') big() {
    return 7n;
  }
  @OnRequest('/fail') fail() {
    throw new BadRequestException({ data: { name: 'ada', password: 'secret' } });
  }
}

describe.each([false, true])("the app's own parser (plain adapter: %s)", (plain) => {
  @Controller()
  class Host {
    @Post('hook') @HttpCode(200) hook(@Body() _: unknown) {}
  }
  const sign = (body: string | Buffer) => createHmac('sha256', 'key').update(body).digest('hex');
  const verify = (request, _, bytes) => {
    if (request.get('x-signature') !== sign(bytes)) throw new Error('Bad signature');
  };
  const json = () => express.json({ verify });
  const post = (body: string, signed = body, headers = {}) => ({
    body,
    headers: { 'content-type': 'application/json', 'x-signature': sign(signed), ...headers },
  });

  test.each<[string, object]>([
    ['directly', { configure: (app) => app.use(json()) }],
    ['by useBodyParser', { configure: (app) => app.useBodyParser('json', { verify }) }],
    ['at a path', { configure: (app) => app.use(['/hook', '/api/v1/hook'], json()) }],
    ['as raw', { configure: (app) => app.use(express.raw({ type: '*/*', verify })) }],
    [
      'within middleware, after another parser',
      { configure: (app) => app.use(express.urlencoded(), (q, s, next) => json()(q, s, next)) },
    ],
    [
      'by a module',
      {
        options: { bodyParser: false },
        configure: (app) => app.use(express.urlencoded()),
        module: { configure: (consumer) => consumer.apply(json()).forRoutes('*') },
      },
    ],
  ])('mounted %s, verifies the body of an API as it does that of a controller', async (_, how) => {
    const module = { controllers: [Host], ...(how as any).module };
    const { status } = await start([Hooks], { ...how, module, plain });
    const large = JSON.stringify({ text: 'a'.repeat(200_000) });
    const zipped = (signed) => ({
      ...post('', signed, { 'content-encoding': 'gzip' }),
      body: gzipSync('{"a":1}'),
    });
    const latin = { 'content-type': 'application/json; charset=latin1' };
    const isTaken = async (path) => {
      const requests = [
        post('{"a":1}'),
        zipped('{"a":1}'),
        post('{"a":1}', 'other'),
        zipped('other'),
        post(large, 'other'),
        post('{"a":1}', 'other', latin),
      ];
      return Promise.all(requests.map(async (request) => (await status(path, request)) === 200));
    };
    const expected = [true, true, false, false, false, false];
    expect([await isTaken('/hook'), await isTaken('/api/v1/hook')]).toEqual([expected, expected]);
  });

  test("with no verify, it leaves an API FrameX's limit and errors, but its reviver may refuse", async () => {
    const reviver = (key, value) => (key === 'bad' ? refuse() : value);
    const { status } = await start([Hooks], {
      configure: (app) => app.use(express.json({ reviver })),
      plain,
    });
    const bodies = [JSON.stringify({ text: 'a'.repeat(200_000) }), '"bare"', '{', '{"bad":1}'];
    expect(await Promise.all(bodies.map((body) => status('/api/v1/hook', post(body))))).toEqual([
      200,
      200,
      422,
      expect.toBeOneOf([400, 403]),
    ]);
  });

  test('another content type takes no body past its verify', async () => {
    const { status } = await start([Hooks], { configure: (app) => app.use(json()), plain });
    const as = (path, type, signed) => status(path, post('{}', signed, { 'content-type': type }));
    expect([
      await as('/api/v1/hook', 'application/x+json', '{}'),
      await as('/api/v1/raw', 'text/plain', '{}'),
      await as('/api/v1/hook', 'application/x+json', 'other'),
      await as('/api/v1/raw', 'text/plain', 'other'),
    ]).toEqual([200, 200, 403, 403]);
  });

  test('what its verify writes on the request is there for a guard', async () => {
    const { status } = await start([Hooks], {
      configure: (app) =>
        app
          .use(express.json({ verify: (request: any) => (request.isSigned = true) }))
          .useGlobalGuards({ canActivate: (context) => context.getArgByIndex(0).isSigned }),
      plain,
    });
    expect(await status('/api/v1/hook', post('{}'))).toBe(200);
  });
});

describe('a name makes nothing harmless', () => {
  test("middleware that is named like a parser runs, also for an upstream's route", async () => {
    const upstream = await startUpstream(documentOf(['GET /theirs']));
    const { status } = await start([Hooks], {
      settings: proxySettings({ proxyUrls: [upstream.url] }),
      configure(app) {
        setupFramex(app);
        app.use(function jsonParser(_, response) {
          response.sendStatus(403);
        });
      },
    });
    expect([await status('/api/v1/user'), await status('/theirs')]).toEqual([403, 403]);
  });

  test('middleware that is named like CORS does not get a request that has no key', async () => {
    const { status } = await start([Hooks], {
      settings: { auth: { rules: { '/*': ['key'] } } },
      configure: (app) =>
        app.use(function corsMiddleware(_, response) {
          response.sendStatus(200);
        }),
    });
    expect(await status('/api/v1/user')).toBe(401);
  });

  test("a pipe that is named like nestjs-zod's runs", async () => {
    class ZodValidationPipe {
      transform = refuse;
    }
    @Plugin({ name: 'piped', version: '1' })
    class Piped {
      @OnRequest('/a') @UsePipes(new ZodValidationPipe()) a(@Arg('a', { schema: z.string() }) _) {}
    }
    expect(await (await start([Piped])).status('/api/v1/a?a=1')).toBe(403);
  });
});

describe("the adapter's hooks run", () => {
  test('one for requests, set once the app listens', async () => {
    const { status } = await start([Hooks], {
      after: (app) =>
        app.getHttpAdapter().setOnRequestHook((_, response) => response.sendStatus(403)),
    });
    expect(await status('/api/v1/user')).toBe(403);
  });

  test('those for responses and for routes', async () => {
    const seen: string[] = [];
    const { status } = await start([Hooks], {
      configure: (app) => app.getHttpAdapter().setOnRouteTriggered((_, path) => seen.push(path)),
      after: (app) => app.getHttpAdapter().setOnResponseHook(() => seen.push('response')),
    });
    await status('/api/v1/user');
    await expect.poll(() => seen).toEqual(['/api/v1/user', 'response']);
  });

  test.each([
    ['nothing', () => undefined, true],
    ['a global prefix', (app) => app.setGlobalPrefix('app'), true],
    ['an unknown list', (app) => (app.get(ApplicationConfig).globalSentinels = [{}]), false],
    ['an unknown hook', (app) => (app.getHttpAdapter().onBodyHook = () => undefined), false],
  ])('the shortcut knows whether it may open with %s on the app', async (_, configure, isOpen) => {
    @Plugin({ name: 'way', version: '1' })
    class Way {
      @OnRequest('/way') way() {
        const { stackTraceLimit } = Error;
        Error.stackTraceLimit = 100;
        const { stack } = new Error();
        Error.stackTraceLimit = stackTraceLimit;
        return stack!.includes('pipeline/shortcut');
      }
    }
    expect(await (await start([Way], { configure })).data('/api/v1/way')).toBe(isOpen);
  });
});

test("the app's json replacer and json escape apply to results, events and an error's data", async () => {
  const replacer = (key, value) =>
    key === 'password' ? undefined : typeof value === 'bigint' ? String(value) : value;
  const { send, data } = await start([Hooks], {
    configure: (app) => app.set('json replacer', replacer).set('json escape', true),
  });
  const user = await send('/api/v1/user');
  expect([user.data, await data('/api/v1/big'), (await send('/api/v1/fail')).data]).toEqual([
    { name: '<ada>', tags: ['a'] },
    '7',
    { name: 'ada' },
  ]);
  expect(user.text).not.toContain('<');
  expect((await send('/api/v1/users')).text).toMatch(/"name":"\\u003cada\\u003e","tags"/);
});
