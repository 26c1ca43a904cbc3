import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { Header, Injectable, Module, Scope, SetMetadata, UseGuards } from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import { registerDecorator } from 'class-validator';
import fc from 'fast-check';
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
  @OnRequest('/body', { methods: ['POST'] }) body(@Arg('model', { type: Object }) model: unknown) {
    return { model, way: wayOf() };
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
        settings: { auth: { rules: { '/other': ['key'] } }, server: { maxBodySize: 200 } },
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

test('a request-scoped guard of the app runs', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Deny {
    canActivate = () => false;
  }
  const { status } = await start(undefined, [{ provide: APP_GUARD, useClass: Deny }]);
  expect(await status('/api/v1/plain')).toBe(403);
});

test('any body, in any pieces, gives the same reply on the short way as on the full one', async () => {
  const [short, full] = [await start(), await start((app) => app.use((_, __, next) => next()))];
  const bytes = fc.oneof(
    fc.json({ maxDepth: 2, stringUnit: 'grapheme' }).map((json) => Buffer.from(json)),
    fc
      .constantFrom(
        '',
        ' ',
        '\uFEFF{}',
        '{"a":9007199254740993}',
        '{"a":',
        `"${'a'.repeat(198)}"`,
        `"${'a'.repeat(199)}"`,
      )
      .map((json) => Buffer.from(json)),
    fc.uint8Array({ maxLength: 8 }).map((array) => Buffer.from(array)),
  );
  const type = fc.constantFrom(
    'application/json',
    'application/json; charset=utf-16le',
    'application/a+json; charset=latin1',
  );
  const ways = new Set();
  const post = (url: string, body: Buffer, type: string, cut: number) =>
    new Promise((resolve, reject) => {
      const headers = { 'content-type': type, 'content-length': body.length };
      const sending = request(`${url}/api/v1/body`, { method: 'POST', headers }, async (reply) => {
        const { status, message, data } = JSON.parse(await text(reply));
        ways.add(data?.way);
        resolve({ status, message, model: data?.model });
      }).on('error', reject);
      sending.write(body.subarray(0, cut), () =>
        setImmediate(() => sending.end(body.subarray(cut))),
      );
    });
  await fc.assert(
    fc.asyncProperty(bytes, type, fc.nat(12), async (...given) => {
      expect(await post(short.url, ...given)).toEqual(await post(full.url, ...given));
    }),
  );
  expect([...ways]).toEqual(expect.arrayContaining(['short', 'full']));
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
