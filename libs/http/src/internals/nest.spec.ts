// What the files of this folder assume of Nest, Express and Swagger, tried on the real ones.
import {
  Controller,
  Get,
  Header,
  Module,
  ParseIntPipe,
  UseGuards,
  VersioningType,
} from '@nestjs/common';
import { ExternalContextCreator, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { ApiOperation, SwaggerModule } from '@nestjs/swagger';
import cors from 'cors';
import express from 'express';
import { expect, test, vi } from 'vitest';
import { startHost } from '../../../../test/support/app.js';
import { copyMetadata, moveController, routesOf } from './controller-metadata.js';
import { excludeFromPrefix } from './exclude-from-prefix.js';
import { conductOf } from './host-parser.js';
import { isBodyParser, isCors } from './known-middleware.js';
import { ExcludeFromSwagger, hasSwaggerDecorator } from './swagger-metadata.js';
import { MiddlewareSteering } from './middleware-steering.js';
import { RoutePipes } from './route-pipes.js';
import { whenAdapterIsSet } from './when-adapter-is-set.js';
import { useFirst } from './use-first.js';
import { watchAdapter } from './watch-adapter.js';

@Controller('cats')
class Cats {
  @Get() @ApiOperation({ summary: 'All' }) all() {}
  @Get(':id') one() {}
}

function recordSteps(adapter) {
  const steps: string[] = [];
  const note = (step: string) => () => void steps.push(step);
  const check = watchAdapter(adapter, {
    init: note('init'),
    cors: note('cors'),
    beforeBodyParsers: note('parsers'),
    hostParser: (parser) => parser,
    beforeDefaultParsers: () => undefined,
    defaultParser: (parser) => parser,
    beforeControllers: note('controllers'),
    beforeNotFound: note('not found'),
    route: (method, path) => !steps.push(`${method} ${path}`),
  });
  return { steps, check };
}

test('Nest sets an app up through its adapter, in this order', async () => {
  let watched;
  await startHost({ controllers: [Cats] }, (app) => {
    watched = recordSteps(app.getHttpAdapter());
    app.enableCors();
  });
  expect(watched.steps).toEqual([
    'cors',
    'init',
    'parsers',
    'controllers',
    'GET /cats',
    'GET /cats/:id',
    'not found',
  ]);
  expect(watched.check).not.toThrow();
});

test('an adapter that lacks a method, goes past a step or names its CORS otherwise fails the boot', async () => {
  const adapterWith = (methods: object) => Object.assign(new ExpressAdapter(), methods);
  expect(() => recordSteps(adapterWith({ setNotFoundHandler: undefined }))).toThrow(
    'its adapter has the method setNotFoundHandler',
  );

  const adapter = adapterWith({ enableCors: () => adapter.use(() => undefined) });
  const { check } = recordSteps(adapter);
  await adapter.init();
  expect(check).toThrow('cannot run on this version of @nestjs/core');
  expect(() => adapter.enableCors({})).toThrow('cannot run on this version of cors');
});

test("Express's parsers and CORS are known, and a function that only has their name is not", () => {
  const middleware = [express.json(), express.urlencoded(), express.raw(), express.text(), cors()];
  expect(middleware.map(isBodyParser)).toEqual([true, true, true, true, false]);
  expect(middleware.map(isCors)).toEqual([false, false, false, false, true]);
  expect([isBodyParser(function jsonParser() {}), isCors(function corsMiddleware() {})]).toEqual([
    false,
    false,
  ]);
});

test('a parser shows whether it would read a body and verify it, and runs no verify for that', async () => {
  const verify = vi.fn();
  const parsers = [
    express.urlencoded({ verify }),
    express.json(),
    express.text({ type: '*/*' }),
    express.json({ verify }),
    express.text({ type: '*/*', verify }),
  ];
  const { send } = await startHost({}, (app) =>
    app.use((request, response) =>
      response.json(
        parsers.map((parser) => conductOf(parser, request, response, 'application/json')),
      ),
    ),
  );
  expect([(await send('/', { json: {} })).body, verify.mock.calls]).toEqual([
    ['ignores', 'parses', 'parses', 'verifies', 'verifies'],
    [],
  ]);
});

test("the order of Express's router.stack is the order of its middleware, or the boot fails", async () => {
  const { send } = await startHost({}, (app) => {
    app.use((_, response) => response.end('earlier'));
    useFirst(app.getHttpAdapter(), [(_, response) => void response.end('first')]);
  });
  expect((await send('/')).text).toBe('first');
  expect(() => useFirst(new ExpressAdapter({ use() {} }), [() => undefined])).toThrow(
    'cannot run on this version of express',
  );
});

test('guards and headers are metadata, which can be copied without the route', async () => {
  @Controller('original')
  @UseGuards({ canActivate: (context) => !context.switchToHttp().getRequest().query.deny })
  class Original {
    @Get('here') @Header('X-Copied', 'yes') get() {}
  }
  @Controller('copy')
  class Copy {
    @Get() get() {}
  }
  copyMetadata(Original, Copy);
  copyMetadata(Original.prototype.get, Copy.prototype.get);
  const { send, status } = await startHost({ controllers: [Copy] });
  expect([(await send('/copy')).headers.get('x-copied'), await status('/copy?deny=1')]).toEqual([
    'yes',
    403,
  ]);
});

test('a controller can be moved, and its routes are where Nest mounts them', async () => {
  let watched, routes;
  const { app, status } = await startHost({ controllers: [Cats] }, (app) => {
    app.setGlobalPrefix('shop').enableVersioning({ type: VersioningType.URI, defaultVersion: '2' });
    watched = recordSteps(app.getHttpAdapter());
    const modules = app.get(ModulesContainer);
    const { controllers, metatype } = [...modules.values()].find((module) =>
      module.controllers.has(Cats),
    );
    moveController(controllers.get(Cats), '/moved');
    excludeFromPrefix(app.config, () => ['/moved/cats']);
    routes = routesOf(controllers.get(Cats), metatype, modules, app.config).map(
      ({ method, path }) => `${method} ${path}`,
    );
  });
  expect([routes, watched.steps.slice(3, -1)]).toEqual(
    Array(2).fill(['GET /moved/cats', 'GET /shop/moved/cats/:id']),
  );
  expect([await status('/moved/cats'), app.get(Cats).constructor]).toEqual([200, Cats]);
});

test('Nest mounts each middleware in its turn through createMiddlewareFactory, or the boot fails', async () => {
  const seen: string[] = [];
  let steering: MiddlewareSteering;
  @Module({})
  class Noting {
    configure(consumer) {
      const note = (name) => (_, __, next) => next(void seen.push(name));
      steering.apply(
        consumer,
        [note('a'), note('b')],
        [],
        ['cats'],
        ({ query }) => ({ yes: {}, no: false as const })[String(query.run)],
      );
      consumer.apply(note('c')).forRoutes('cats');
      expect(() => steering.check()).toThrow('cannot run on this version of @nestjs/core');
    }
  }
  const { status } = await startHost(
    { imports: [Noting] },
    (app) => (steering = new MiddlewareSteering(app.getHttpAdapter())),
  );
  for (const path of ['/cats', '/cats?run=yes', '/cats?run=no', '/dogs?run=yes', '/dogs'])
    await status(path).then(() => seen.push('|'));
  expect(seen.join('')).toBe('abc|abc|c|ab||');
  expect(() => steering.check()).not.toThrow();
});

test("the host of an adapter tells when it gets one, and Nest's own creator gives a route's pipes", async () => {
  const host = new HttpAdapterHost();
  let adapter;
  whenAdapterIsSet(host, () => (adapter = host.httpAdapter));
  host.httpAdapter = new ExpressAdapter();
  expect(adapter).toBeInstanceOf(ExpressAdapter);

  const pipe = new ParseIntPipe();
  const { app } = await startHost(
    {
      controllers: [Cats],
      providers: [
        {
          provide: 'PIPES',
          inject: [ModulesContainer, ExternalContextCreator],
          useFactory: (...given) => new RoutePipes(given[0], given[1]),
        },
      ],
    },
    (app) => app.useGlobalPipes(pipe),
  );
  expect(app.get('PIPES').of(app.get(Cats), Cats.prototype.all, {})).toEqual([pipe]);
});

test("Swagger's keys are those that FrameX reads and writes", async () => {
  @Controller('hidden')
  @ExcludeFromSwagger()
  class Hidden extends Cats {}
  const { app } = await startHost({ controllers: [Cats, Hidden] });
  const { paths } = SwaggerModule.createDocument(app, {
    openapi: '3.0.0',
    info: { title: '', version: '' },
  });
  expect(Object.keys(paths)).toEqual(['/cats', '/cats/{id}']);
  expect([Cats.prototype.all, Cats.prototype.one].map(hasSwaggerDecorator)).toEqual([true, false]);
});
