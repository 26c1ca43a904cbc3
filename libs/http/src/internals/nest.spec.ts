// What the files of this folder assume of Nest, Express and Swagger, tried on the real ones.
import { Controller, Get, Header, Module, UseGuards, VersioningType } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { ApiOperation, SwaggerModule } from '@nestjs/swagger';
import cors from 'cors';
import express from 'express';
import { expect, test } from 'vitest';
import { startHost } from '../../../../test/support/app.js';
import { copyMetadata, moveController } from './controller-metadata.js';
import { excludeFromPrefix } from './exclude-from-prefix.js';
import { isBodyParser, isCors } from './middleware-names.js';
import { ExcludeFromSwagger, hasSwaggerDecorator } from './swagger-metadata.js';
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

test("Express's parsers and CORS are known by their names", () => {
  const middleware = [express.json(), express.urlencoded(), express.raw(), express.text(), cors()];
  expect(middleware.map(isBodyParser)).toEqual([true, true, true, true, false]);
  expect(middleware.map(isCors)).toEqual([false, false, false, false, true]);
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

test('a subclass of a controller can have a path and a version of its own', async () => {
  class Moved extends Cats {}
  moveController(Moved, '/moved');
  const { status } = await startHost({ controllers: [Cats, Moved] }, (app) =>
    app.enableVersioning({ type: VersioningType.URI, defaultVersion: '2' }),
  );
  expect([await status('/moved/cats'), await status('/v2/cats')]).toEqual([200, 200]);
});

test("Nest reads an exclusion's pathRegex for routes, and its path for wildcard middleware", async () => {
  let runs = 0;
  @Controller('api/v1/cats')
  class Excluded extends Cats {}
  @Module({ controllers: [Excluded] })
  class Counting {
    configure(consumer) {
      consumer.apply((_, __, next) => next(void runs++)).forRoutes('{*all}');
    }
  }
  const handlers = [{ description: { route: { path: '/api/v1/cats' } } }];
  const { status } = await startHost({ imports: [Counting] }, (app) => {
    app.setGlobalPrefix('shop');
    excludeFromPrefix(app.config, [{ definition: { units: [{ handlers }], metadata: {} } }] as any);
  });
  expect([await status('/api/v1/cats'), runs]).toEqual([200, 1]);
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
