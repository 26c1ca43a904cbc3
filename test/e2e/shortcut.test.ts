import { Header, Module, SetMetadata, UseGuards } from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import { registerDecorator } from 'class-validator';
import { Arg, FramexAdapter, FramexModule, OnRequest, Plugin } from 'framex';
import { expect, onTestFinished, test } from 'vitest';
import { clientOf } from '../support/client.js';
import { folderWith } from '../support/folder.js';
import { startService } from '../support/process.js';

const allow = { canActivate: () => true };
const wayOf = () => (new Error().stack!.includes('pipeline/shortcut') ? 'short' : 'full');

const EqualsField = (other: string) => (target, propertyName) =>
  registerDecorator({
    name: 'equals',
    target: target.constructor,
    propertyName,
    validator: { validate: (value, args) => value === args!.object[other] },
  });
class Twice {
  first: string = '';
  @EqualsField('first') second: string = '';
}

@Plugin({ name: 'ways', version: '1' })
class Ways {
  @OnRequest('/plain') @SetMetadata('roles', []) plain() {
    return wayOf();
  }
  @OnRequest('/guarded') @UseGuards(allow) guarded() {
    return wayOf();
  }
  @OnRequest('/header') @Header('x-a', '1') header() {
    return wayOf();
  }
  @OnRequest('/twice', { methods: ['POST'] }) twice(@Arg('model') model: Twice) {
    return model.second;
  }
}

async function start(configure?: (app) => unknown, providers = []) {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 100;
  @Module({
    imports: [
      FramexModule.forRoot({
        plugins: [Ways],
        configFile: false,
        settings: { auth: { rules: { '/other': ['key'] } } },
      }),
    ],
    providers,
  })
  class AppModule {}
  const app = await NestFactory.create(AppModule, new FramexAdapter(), { logger: false });
  onTestFinished(async () => ((Error.stackTraceLimit = stackTraceLimit), await app.close()));
  configure?.(app);
  await app.listen(0, '127.0.0.1');
  return clientOf(await app.getUrl());
}

test("a route goes the short way unless it has one of Nest's decorators", async () => {
  const { data } = await start();
  expect(
    await Promise.all(['plain', 'guarded', 'header'].map((path) => data(`/api/v1/${path}`))),
  ).toEqual(['short', 'full', 'full']);
});

test.each([
  ['middleware', (app) => app.use((_, __, next) => next())],
  ['CORS', (app) => app.enableCors()],
  ['a pipe', (app) => app.useGlobalPipes({ transform: (value) => value })],
  ['an interceptor', (app) => app.useGlobalInterceptors({ intercept: (_, next) => next.handle() })],
  ['a filter', (app) => app.useGlobalFilters({ catch: () => undefined })],
  ['a request hook', (app) => app.getHttpAdapter().setOnRequestHook((_, __, done) => done())],
  ['a guard', undefined, [{ provide: APP_GUARD, useValue: allow }]],
])('with %s of the app, every route goes the full way', async (_, configure, providers = []) => {
  expect(await (await start(configure, providers)).data('/api/v1/plain')).toBe('full');
});

test("a user's rule that has the name of one of the library's still sees its instance", async () => {
  const { status } = await start();
  const post = (second: string) => status('/api/v1/twice', { json: { first: 'a', second } });
  expect([await post('a'), await post('b')]).toEqual([200, 422]);
});

test('the access log loses no line at exit', async () => {
  const quit = `import { Res } from '@nestjs/common';
import { OnRequest, Plugin } from 'framex';
@Plugin({ name: 'quit', version: '1' }) export class Quit { @OnRequest('/quit') quit(@Res({ passthrough: true }) response) { response.on('close', () => process.exit(0)); } }`;
  const { send, closed, seen } = await startService(['--load-plugins', 'quit'], {
    cwd: folderWith({ 'quit.ts': quit }),
  });
  await send('/api/v1/quit');
  await closed;
  expect(seen.stdout).toContain('GET /api/v1/quit 200');
});
