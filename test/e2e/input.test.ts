import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import {
  Body,
  ClassSerializerInterceptor,
  Header,
  Headers,
  Param,
  ParseIntPipe,
  Query,
  Redirect,
  Res,
  UploadedFile,
  UseInterceptors,
} from '@nestjs/common';
import { FileInterceptor } from '@nestjs/platform-express';
import { Exclude, Expose, Transform, Type } from 'class-transformer';
import {
  IsBoolean,
  IsInt,
  IsOptional,
  IsString,
  Min,
  registerDecorator,
  ValidateNested,
} from 'class-validator';
import {
  Arg,
  type HookCall,
  makeStreamEvent,
  OnHook,
  OnRequest,
  Plugin,
  StreamEventType,
} from 'framex';
import { readEvents } from 'framex/testing';
import { concat, map, of, throwError } from 'rxjs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { openApp, startApp } from '../support/app.js';
import { collect, formOf } from '../support/client.js';

const IsFree = () => (target: object, propertyName: string) =>
  registerDecorator({
    name: 'isFree',
    target: target.constructor,
    propertyName,
    validator: { validate: async (name) => name !== 'taken' },
  });

enum Size {
  Small,
  Large,
}

class Bare {
  note?: string;
  tags = ['default'];
}

class Tree {
  @IsInt() value!: number;
  @Type(() => Tree) children: Tree[] = [];
}

class Cat {
  @IsInt() lives!: number;
}

class Dog {
  @IsBoolean() good!: boolean;
}

class Owner {
  @Expose({ name: 'user_name' })
  @Transform(({ value }) => value.trim())
  @IsString()
  @IsFree()
  name!: string;
  @IsOptional()
  @ValidateNested()
  @Type(() => Object, {
    discriminator: {
      property: 'kind',
      subTypes: [
        { name: 'cat', value: Cat },
        { name: 'dog', value: Dog },
      ],
    },
  })
  pet?: Cat | Dog;
}

class Paging {
  @IsInt() @Min(1) page: number = 1;
  @IsOptional() @IsBoolean() desc?: boolean;
}

@Plugin({ name: 'input', version: '1' })
class InputPlugin {
  @OnRequest('/flag') flag(@Arg('flag') flag: boolean) {
    return flag;
  }
  @OnRequest('/number') number(@Arg('n', { default: 5 }) n: number) {
    return n;
  }
  @OnRequest('/date') date(@Arg('at') at: Date) {
    return at;
  }
  @OnRequest('/size') size(@Arg('size', { enum: Size }) size: Size) {
    return size;
  }
  @OnRequest('/optional') optional(@Arg('constructor', { optional: true }) given?: string) {
    return given;
  }
  @OnRequest('/list') list(@Arg('items', { type: [String], default: [] }) items: string[]) {
    return items.push('x');
  }
  @OnRequest('/bare', { methods: ['POST'] }) bare(@Arg('model') model: Bare) {
    return model;
  }
  @OnRequest('/tree', { methods: ['POST'] }) tree(@Body() tree: Tree) {
    return tree;
  }
  @OnRequest('/owner', { methods: ['POST'] }) owner(@Arg('model') { name, pet }: Owner) {
    return [name, pet?.constructor.name, pet];
  }
  @OnRequest('/any', { methods: ['POST'] }) any(@Arg('model', { type: Object }) model: any) {
    return { keys: Object.keys(model), polluted: model.polluted ?? null, model };
  }
  @OnRequest('/pages/:shelf') pages(
    @Param('shelf') shelf: number,
    @Query() paging: Paging,
    @Query('q') q: string,
  ) {
    return { shelf, q, ...paging, isInstance: paging instanceof Paging };
  }
  @OnRequest('/pages/first') first() {
    return 'literal';
  }
  @OnRequest('/nest/{id}') nest(
    @Param('id', ParseIntPipe) id: number,
    @Headers('x-who') who: string,
  ) {
    return [id, who];
  }
  @OnRequest('/upload', { methods: ['POST'] }) @UseInterceptors(FileInterceptor('file')) upload(
    @UploadedFile() file: any,
  ) {
    return file.size;
  }
}

@Plugin({ name: 'reply', version: '1' })
class ReplyPlugin {
  pulled = 0;
  shared = { list: [1] };
  @OnRequest('/nothing') nothing() {}
  @OnRequest('/api/v1/kept', { methods: ['GET', 'POST'] }) kept() {
    return 'kept';
  }
  @OnRequest('/outside', { apiPrefix: false }) outside() {
    return { a: 1 };
  }
  @OnRequest('/bytes') bytes() {
    return Buffer.from([0, 255]);
  }
  @OnRequest('/csv') @Header('Content-Type', 'text/csv') csv() {
    return 'a,b';
  }
  @OnRequest('/moved') @Redirect('/api/v1/kept', 302) moved() {}
  @OnRequest('/own') own(@Res() response: any) {
    response.status(202).send('by hand');
  }
  @OnRequest('/cookie') cookie(@Res({ passthrough: true }) response: any) {
    response.status(202).cookie('a', 'b');
    return 1;
  }
  @OnRequest('/observable') observable() {
    return of(1, 2);
  }
  @OnRequest('/bigint') bigint() {
    return { big: 1n };
  }
  @OnRequest('/shared') getShared() {
    return this.shared;
  }
  @OnRequest('/ticks', { stream: true }) ticks() {
    return concat(
      of('a', null),
      throwError(() => new Error('x')),
    );
  }
  @OnRequest('/readable', { stream: true }) readable() {
    return Readable.from([Buffer.from([0xc3]), Buffer.from([0xa9])], { objectMode: false });
  }
  @OnRequest('/lines', { stream: true, rawResponse: true })
  @Header('Content-Type', 'text/plain')
  *lines() {
    yield* ['a\n', Buffer.from('b')];
  }
  @OnRequest('/early', { stream: true, methods: ['POST'] }) *early(@Arg('type') type: string) {
    this.pulled++;
    yield { event: 'x', data: 1 };
    yield makeStreamEvent(type, { status: 409, message: 'enough' });
    yield 'never';
  }
}

let service: Awaited<ReturnType<typeof openApp>>;
beforeAll(
  async () =>
    void (service = await openApp({
      plugins: [InputPlugin, ReplyPlugin],
      settings: {
        loadBuiltinPlugins: ['echo'],
        server: { maxBodySize: '64KB', maxUploadSize: 200_000 },
      },
    })),
);
afterAll(() => service.app.close());

const post = (path: string, body: any, type = 'application/json', headers = {}) =>
  service.send(`/api/v1${path}`, { body, headers: { 'content-type': type, ...headers } });

describe('query and path arguments', () => {
  test.each([
    ['flag?flag=false', false],
    ['flag?flag=YES', true],
    ['flag?flag=0', false],
    ['number', 5],
    ['number?n=-1.5e2', -150],
    ['number?n=1&n=2', 2],
    ['date?at=2024-02-29T10:00:00+02:00', '2024-02-29T08:00:00.000Z'],
    ['size?size=0', 0],
    ['optional', null],
    ['pages/first', 'literal'],
    ['pages/3?q=a&desc=on&other=1', { shelf: 3, q: 'a', page: 1, desc: true, isInstance: true }],
  ])('%s gives %j', async (path, value) => {
    expect(await service.data(`/api/v1/${path}`)).toEqual(value);
  });

  test.each([
    'flag?flag=banana',
    'flag',
    'number?n=',
    'number?n=abc',
    'number?n=0x10',
    'number?n=Infinity',
    'number?n=9007199254740993',
    'date?at=2023-02-30',
    'date?at=1',
    'size?size=Small',
    'pages/3?q=a&page=0',
    'pages/%ff?q=a',
  ])('%s is 422', async (path) => {
    expect((await service.send(`/api/v1/${path}`)).body).toMatchObject({
      status: 422,
      data: {
        detail: [{ type: expect.any(String), loc: expect.any(Array), msg: expect.any(String) }],
      },
    });
  });

  test('a handler cannot change a default for the next call', async () => {
    expect([await service.data('/api/v1/list'), await service.data('/api/v1/list')]).toEqual([
      1, 1,
    ]);
  });

  test("Nest's other decorators work over HTTP, and not by name", async () => {
    expect(await service.data('/api/v1/nest/7', { headers: { 'x-who': 'me' } })).toEqual([7, 'me']);
    expect(await service.status('/api/v1/nest/x')).toBe(400);
    await expect(service.api.callPluginApi('/api/v1/nest/{id}', { id: 7 })).rejects.toThrow(
      'works over HTTP only',
    );
  });

  test('the fields of @Query() dto are arguments by name too', async () => {
    expect(
      await service.api.callPluginApi('/api/v1/pages/{shelf}', { shelf: 1, q: 'a', page: 2 }),
    ).toMatchObject({ page: 2, isInstance: true });
  });
});

describe('bodies', () => {
  test('a DTO with no decorators takes {}, fills defaults and drops what it does not declare', async () => {
    expect((await post('/bare', '{}')).data).toEqual({ tags: ['default'] });
    expect((await post('/bare', '{"note":"n","other":1}')).data).toEqual({
      note: 'n',
      tags: ['default'],
    });
  });

  test.each([
    ['a BOM', '\uFEFF{"note":"é"}', 'application/json', {}],
    ['a charset', '{"note":"é"}', 'application/json; charset=UTF-8', {}],
    ['UTF-16', Buffer.from('{"note":"é"}', 'utf16le'), 'application/json; charset=utf-16le', {}],
    [
      'gzip',
      gzipSync('{"note":"é"}'),
      'application/merge-patch+json',
      { 'content-encoding': 'gzip' },
    ],
  ])('JSON with %s is read', async (_, body, type, headers) => {
    expect((await post('/bare', body, type, headers)).data.note).toBe('é');
  });

  test.each(['application/x-www-form-urlencoded', 'text/plain', 'multipart/form-data'])(
    'JSON sent as %s is 422 that names the type',
    async (type) => {
      expect((await post('/bare', '{}', type)).body).toMatchObject({
        status: 422,
        message: expect.stringContaining(type),
      });
    },
  );

  test.each([
    ['{"id":', 'json_invalid'],
    ['[1]', 'model_attributes_type'],
    ['', 'missing'],
    [Buffer.from([0x22, 0xff, 0x22]), 'json_invalid'],
  ])('%j is 422 %s', async (body, type) => {
    expect((await post('/bare', body)).data.detail).toMatchObject([{ type, loc: ['body'] }]);
  });

  test('nested DTOs are checked at every depth, with each fault once', async () => {
    const { data } = await post(
      '/tree',
      JSON.stringify({ value: '1', children: [{ children: [{ value: 1.5 }] }] }),
    );
    expect(data.detail.map(({ loc }) => loc.join('.'))).toEqual([
      'body.children.0.value',
      'body.children.0.children.0.value',
    ]);
  });

  test('@Expose, @Transform, discriminators and async validators work', async () => {
    expect(
      (await post('/owner', '{"user_name":" ada ","pet":{"kind":"dog","good":true,"lives":1}}'))
        .data,
    ).toEqual(['ada', 'Dog', { kind: 'dog', good: true }]);
    expect(
      (await post('/owner', '{"user_name":"taken","pet":{"kind":"cow"}}')).data.detail.map(
        ({ type }) => type,
      ),
    ).toEqual(['union_tag_invalid', 'is_free']);
    expect((await post('/owner', '{"user_name":3}')).status).toBe(422);
  });

  test('__proto__ and constructor are plain data', async () => {
    const body = '{"__proto__":{"polluted":1},"constructor":{"prototype":{"polluted":1}}}';
    const { data, text } = await post('/any', body);
    expect([data.keys, data.polluted, text.includes(body)]).toEqual([
      ['__proto__', 'constructor'],
      null,
      true,
    ]);
    expect((await post('/bare', body)).data).toEqual({ tags: ['default'] });
    expect(({} as any).polluted).toBeUndefined();
  });

  test('64 levels of nesting pass, and more are 422', async () => {
    const nested = (depth: number) => post('/any', '['.repeat(depth) + ']'.repeat(depth));
    expect([
      (await nested(64)).status,
      (await nested(65)).body.message,
      (await nested(30_000)).status,
    ]).toEqual([200, expect.stringContaining('64 levels'), 422]);
  });

  test('a body is limited by its size when decompressed', async () => {
    expect(
      (
        await post('/any', gzipSync(`"${'x'.repeat(100_000)}"`), 'application/json', {
          'content-encoding': 'gzip',
        })
      ).body,
    ).toMatchObject({ status: 413, code: 'BODY_TOO_LARGE' });
  });

  test('an upload has its own limit, whether or not it declares a length', async () => {
    const form = (size: number) => formOf({ file: new File([Buffer.alloc(size)], 'a') });
    const chunked = (size: number) => {
      const { body, headers } = new Response(form(size));
      return post('/upload', body, headers.get('content-type')!);
    };
    expect([
      await service.data('/api/v1/upload', { body: form(150_000) }),
      (await chunked(150_000)).data,
    ]).toEqual([150_000, 150_000]);
    for (const { body } of [
      await service.send('/api/v1/upload', { body: form(300_000) }),
      await chunked(300_000),
    ]) {
      expect(body).toMatchObject({
        status: 413,
        message: expect.stringContaining('server.max_upload_size'),
      });
    }
  });
});

describe('replies', () => {
  test.each([
    ['/api/v1/nothing', { status: 200, body: { data: null } }],
    ['/api/v1/kept', { data: 'kept' }],
    ['/outside', { text: '{"a":1}' }],
    ['/api/v1/bytes', { type: 'application/octet-stream', bytes: Buffer.from([0, 255]) }],
    ['/api/v1/csv', { type: 'text/csv; charset=utf-8', text: 'a,b' }],
    ['/api/v1/moved', { status: 302 }],
    ['/api/v1/own', { status: 202, text: 'by hand' }],
    ['/api/v1/cookie', { status: 202, body: { status: 202, data: 1 } }],
    ['/api/v1/observable', { data: 2 }],
    ['/api/v1/bigint', { status: 500, body: { message: 'Internal Server Error' } }],
    ['/api/v1/lines', { type: 'text/plain; charset=utf-8', text: 'a\nb' }],
    ['/health', { text: '"ok"' }],
    ['/ping', { text: '"pong"' }],
    ['/version', { text: '"0.2.0"' }],
    ['/ready', { status: 200 }],
  ])('%s', async (path, reply) => {
    expect(await service.send(path)).toMatchObject(reply);
  });

  test('POST succeeds with 200, and HEAD follows GET', async () => {
    expect([
      await service.status('/api/v1/kept', { method: 'POST' }),
      await service.status('/api/v1/kept', { method: 'HEAD' }),
    ]).toEqual([200, 200]);
  });

  test('a result by name shares nothing with the plugin', async () => {
    (await service.api.callPluginApi('/api/v1/shared')).list.push(2);
    expect(await service.api.callPluginApi('/api/v1/shared')).toEqual({ list: [1] });
  });

  test('a wrong name gets the nearest right one', async () => {
    await expect(service.api.callPluginApi('/api/v1/ecko')).rejects.toMatchObject({
      status: 404,
      message: expect.stringContaining('"/api/v1/echo"'),
    });
  });

  test("errors_as_200 restores Python's habit, in which 422 and 500 stay", async () => {
    const { send, status } = await startApp({
      plugins: [InputPlugin, ReplyPlugin],
      settings: { server: { errorsAs200: true } },
    });
    expect(await send('/api/v1/nope')).toMatchObject({ status: 200, body: { status: 404 } });
    expect([await status('/api/v1/flag'), await status('/api/v1/bigint')]).toEqual([422, 500]);
  });
});

describe('streams', () => {
  const names = async (path: string, method = 'GET') =>
    (await readEvents(await service.send(`/api/v1${path}`, { method }))).map(
      ({ event, data }) => `${event} ${JSON.stringify(data)}`,
    );

  test('an Observable and a Readable are streams too', async () => {
    expect(await names('/ticks')).toEqual([
      'message_chunk {"content":"a"}',
      'message_chunk {"content":null}',
      'error {"status":500,"message":"Internal Server Error"}',
    ]);
    expect(await names('/readable')).toEqual(['message_chunk {"content":"é"}', 'finish {}']);
  });

  test.each([StreamEventType.FINISH, StreamEventType.ERROR])(
    'a yielded %s event is the last',
    async (type) => {
      expect(await names(`/early?type=${type}`, 'POST')).toEqual([
        'message_chunk {"event":"x","data":1}',
        `${type} {"status":409,"message":"enough"}`,
      ]);
    },
  );

  test('a stream by name does not start until it is read', async () => {
    const plugin = service.app.get(ReplyPlugin);
    const before = plugin.pulled;
    const events = await service.api.callPluginApi('/api/v1/early', { type: 'finish' });
    expect(plugin.pulled).toBe(before);
    expect(await collect(events)).toStrictEqual([
      { event: 'message_chunk', data: { event: 'x', data: 1 } },
    ]);
  });
});

test("echo answers as Python FrameX's does", async () => {
  expect(await service.data('/api/v1/echo?message=%E4%B8%AD')).toBe('中');
  expect(await service.data('/api/v1/echo_model?message=hi', { json: { id: '1' } })).toBe(
    "hi,{'id': 1, 'name': 'echo'}",
  );
  expect(
    (await readEvents(await service.open('/api/v1/echo_stream?message=hi')))
      .map(({ data }: any) => data.content)
      .join(''),
  ).toBe('This message is being echoed., hi');
  expect(await service.api.callPluginApi('echo.EchoPlugin.confess', { message: 'hi' })).toContain(
    'hi',
  );
});

describe('decorators that shape data', () => {
  class Signup {
    @IsString() name!: string;
    @Transform(({ value }) => value * 100, { toClassOnly: true }) @IsInt() cents!: number;
    @Exclude({ toPlainOnly: true }) @IsString() password!: string;
  }
  class Profile {
    link = new URL('https://example.com/');
    @Exclude() secret = 's';
    @Expose({ groups: ['admin'] }) note = 'n';
    @Expose({ name: 'full_name' }) get name() {
      return 'Ada';
    }
    @Transform(({ value }) => value.length) tags = ['a'];
  }
  @Plugin({ name: 'shaped', version: '1' })
  class ShapedPlugin {
    @OnHook('before', '/api/v1/signup') trim({ args }: HookCall) {
      (args.model as any).name = (args.model as any).name.trim();
    }
    @OnRequest('/signup', { methods: ['POST'] }) signup(
      @Arg('model') { name, cents, password }: Signup,
    ) {
      return [name, cents, password];
    }
    @OnRequest('/profile') async profile() {
      return of([new Profile()]);
    }
    @OnRequest('/copied', { stream: true })
    @UseInterceptors(ClassSerializerInterceptor)
    async *copied() {
      yield 'a';
    }
    @OnRequest('/wrapped', { stream: true })
    @UseInterceptors({ intercept: (_, next) => next.handle().pipe(map((data) => ({ data }))) })
    async *wrapped() {
      yield 'a';
    }
  }

  test('a hook that changes one field leaves the others as they were bound', async () => {
    const { data } = await startApp({ plugins: [ShapedPlugin] });
    expect(
      await data('/api/v1/signup', { json: { name: ' ada ', cents: 5, password: 'p' } }),
    ).toEqual(['ada', 500, 'p']);
  });

  test('a result follows them and toJSON, over HTTP and by name', async () => {
    const { data, api } = await startApp({ plugins: [ShapedPlugin] });
    expect([await data('/api/v1/profile'), await api.callPluginApi('/api/v1/profile')]).toEqual(
      Array(2).fill([{ link: 'https://example.com/', full_name: 'Ada', tags: 1 }]),
    );
  });

  test.each(['copied', 'wrapped'])(
    'a stream that an interceptor has %s is still its events',
    async (path) => {
      const { send } = await startApp({ plugins: [ShapedPlugin] });
      expect((await readEvents(await send(`/api/v1/${path}`))).map(({ data }) => data)).toEqual([
        { content: 'a' },
        {},
      ]);
    },
  );
});
