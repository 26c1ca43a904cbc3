// Values arrive whole or are refused. `oracle.spec.ts` has what DTO classes share with the two libraries.
import { gzipSync } from 'node:zlib';
import { Injectable, Module, Query, RawBody, Req } from '@nestjs/common';
import { Exclude, Expose, Transform, Type } from 'class-transformer';
import {
  IsBoolean,
  IsInt,
  IsOptional,
  IsString,
  Validate,
  ValidateIf,
  ValidateNested,
  ValidatePromise,
  ValidatorConstraint,
} from 'class-validator';
import { Arg, OnHook, OnRequest, Plugin } from 'framex';
import { describe, expect, test } from 'vitest';
import { startApp } from '../support/app.js';
import { folderWith } from '../support/folder.js';
import { startService } from '../support/process.js';

/** An app whose `POST /api/v1/x` and `GET /api/v1/x` answer with the instance that they get. */
async function serve(type: any, options = {}, more: any[] = []) {
  @Plugin({ name: 'values', version: '1', ...options })
  class ValuesPlugin {
    @OnRequest('/x', { methods: ['POST'] }) post(@Arg('model', { type }) model: object) {
      return { ...model };
    }
    @OnRequest('/x') get(@Query() query: object) {
      return { ...query };
    }
  }
  Reflect.defineMetadata('design:paramtypes', [type], ValuesPlugin.prototype, 'get');
  const service = await startApp({ plugins: [ValuesPlugin, ...more] });
  const outcome = ({ status, data }) =>
    status === 422
      ? data.detail.map(({ loc, type }) => `${loc.join('.')} ${type}`)
      : (data ?? status);
  return {
    ...service,
    post: async (body: unknown) =>
      outcome(
        await service.send('/api/v1/x', {
          body: typeof body === 'string' ? body : JSON.stringify(body),
          headers: { 'content-type': 'application/json' },
        }),
      ),
    get: async (query: string) => outcome(await service.send(`/api/v1/x?${query}`)),
  };
}

describe('DTO classes', () => {
  test('a @Type function is asked for each value', async () => {
    class Address {
      @IsString() street!: string;
    }
    class Locker {
      @IsInt() box!: number;
    }
    class Parcel {
      @Type((options) => (options?.object.kind === 'post' ? Address : Locker))
      @ValidateNested()
      to!: object;
      @IsString() kind!: string;
    }
    const { post } = await serve(Parcel);
    expect(await post({ kind: 'post', to: { street: 'a' } })).toEqual({
      kind: 'post',
      to: { street: 'a' },
    });
    expect([
      await post({ kind: 'post', to: { box: 1 } }),
      await post({ kind: 'pickup', to: {} }),
    ]).toEqual([['body.to.street missing'], ['body.to.box missing']]);
  });

  test.each(['its providers', 'an imported module', 'nowhere', 'a class that is chosen late'])(
    'a constraint that is listed in %s injects',
    async (where) => {
      @Injectable()
      class Names {
        readonly taken = ['ada'];
      }
      @ValidatorConstraint({ name: 'isFree' })
      class IsFree {
        constructor(private readonly names: Names) {}
        validate = (name: string) => !this.names.taken.includes(name);
      }
      class Signup {
        @Validate(IsFree) name!: string;
      }
      class Form {
        @Type(where.endsWith('late') ? (_) => Signup : () => Signup) signup!: Signup;
      }
      @Module({ providers: [Names, IsFree] })
      class NamesModule {}
      const { post } = await serve(
        Form,
        where === 'an imported module'
          ? { imports: [NamesModule] }
          : { providers: where === 'its providers' ? [Names, IsFree] : [Names] },
      );
      expect([
        await post({ signup: { name: 'ada' } }),
        await post({ signup: { name: 'bo' } }),
      ]).toEqual([['body.signup.name is_free'], { signup: { name: 'bo' } }]);
    },
  );

  test('@Exclude on the class keeps out what is not exposed, and an exposed transform computes a field', async () => {
    @Exclude()
    class Profile {
      @Expose() @IsString() first!: string;
      @Expose() @Transform(({ obj }) => obj.first?.toUpperCase()) @IsString() shout!: string;
      admin = false;
      @IsBoolean() get named() {
        return this.first === '' ? 'no' : true;
      }
    }
    const { post } = await serve(Profile);
    expect([await post({ first: 'ada', admin: true }), await post({ first: '' })]).toEqual([
      { first: 'ada', shout: 'ADA', admin: false },
      ['body.named is_boolean'],
    ]);
  });

  test('null, a list of an unknown type, and a number that a transform rounds are as in Nest', async () => {
    class Item {
      @IsString() name!: string;
    }
    class Patch {
      @ValidateIf((_, value) => value !== undefined)
      @ValidateNested()
      @Type(() => Item)
      item?: Item;
      @IsOptional() @ValidateNested() @Type(() => Item) items?: unknown;
      @IsOptional()
      @Type(() => Number)
      @Transform(({ value }) => Math.round(value * 100))
      @IsInt()
      cents?: number;
    }
    const { post } = await serve(Patch);
    expect(await post({ items: [{ name: 'a' }], cents: 19.99 })).toEqual({
      items: [{ name: 'a' }],
      cents: 1999,
    });
    expect(await post({ item: null, items: [{}] })).toEqual([
      'body.items.0.name missing',
      'body.item model_attributes_type',
    ]);
  });

  test('the transform of a query field gets text by name, as over HTTP', async () => {
    class Filter {
      @Transform(({ value }) => value === 'true') @IsBoolean() on!: boolean;
    }
    const { get, api } = await serve(Filter);
    expect([await get('on=true'), await api.callPluginApi('GET /api/v1/x', { on: true })]).toEqual([
      { on: true },
      { on: true },
    ]);
  });

  test('a rule that FrameX does not model is run by class-validator', async () => {
    class Late {
      @Transform(({ value }) => Promise.resolve(value))
      @ValidatePromise()
      @IsInt()
      count!: Promise<number>;
    }
    const { post } = await serve(Late);
    expect([await post({ count: 'a' }), Object.keys(await post({ count: 1 }))]).toEqual([
      ['body.count is_int'],
      ['count'],
    ]);
  });

  test('the differences that the manual lists', async () => {
    class Inner {
      @IsInt() n!: number;
    }
    class Differing {
      @IsInt() @IsOptional() count?: number;
      @Type(() => Boolean) @IsOptional() flag?: boolean;
      @Type(() => Date) @IsOptional() at?: Date;
      @Type(() => Inner) @IsOptional() inner?: Inner;
      @Expose() kept: string = 'default';
    }
    const { post } = await serve(Differing);
    expect(await post({ count: '5', flag: 'false', undeclared: 1 })).toEqual({
      count: 5,
      flag: false,
      kept: 'default',
    });
    expect(await post({ at: '05/06/2024', inner: { n: 'a' }, kept: 1 })).toEqual([
      'body.at datetime_parsing',
      'body.inner.n int_parsing',
      'body.kept string_type',
    ]);
  });

  test('a hook that changes one field leaves a Set, a Map and an accessor whole', async () => {
    class Bag {
      @IsString() name!: string;
      @Type(() => Number) ids!: Set<number>;
      @Type(() => Date) days!: Map<string, Date>;
      secret?: string;
      set pin(value: string) {
        this.secret = `#${value}`;
      }
    }
    @Plugin({ name: 'hooks', version: '1' })
    class HooksPlugin {
      @OnHook('before', 'POST /api/v1/x') change({ args: { model } }: any) {
        model.ids.push('3');
        model.days.b = '2025-01-01';
      }
    }
    const { post } = await serve(Bag, {}, [HooksPlugin]);
    expect(await post({ name: 'a', ids: [1, 1], days: { a: '2024-01-01' }, pin: '7' })).toEqual({
      name: 'a',
      ids: [1, 3],
      days: { a: '2024-01-01T00:00:00.000Z', b: '2025-01-01T00:00:00.000Z' },
      secret: '#7',
    });
  });

  test('an optional field is published as its type or null, in the document alone', async () => {
    class Filter {
      @IsOptional() @IsInt() limit?: number;
      @IsInt() page: number = 1;
    }
    const { paths, components } = (await (await serve(Filter)).send('/api/v1/openapi.json')).body;
    const limit = { anyOf: [{ type: 'integer' }, { type: 'null' }] };
    expect([
      components.schemas.Filter.properties,
      paths['/api/v1/x'].get.parameters[0].schema,
    ]).toEqual([{ limit, page: { type: 'integer', default: 1 } }, limit]);
  });
});

test('a number that JSON.parse would round is refused wherever a handler would get it', async () => {
  class Numbers {
    @IsOptional() @IsInt() id?: number;
    size: number = 0;
    extra?: unknown;
  }
  const { post, api } = await serve(Numbers);
  expect(await post('{"id":9007199254740993}')).toEqual(['body.id int_parsing']);
  expect(
    await post('{"size":9007199254740993,"extra":{"a":[-12345678901234567890,1e999]}}'),
  ).toEqual([
    'body.size number_too_long',
    'body.extra.a.0 number_too_long',
    'body.extra.a.1 number_too_long',
  ]);
  expect(
    await post(
      '{"id":9007199254740991,"size":100000000000000000000,"extra":["9007199254740993",0.12345678901234567890],"dropped":9007199254740993}',
    ),
  ).toEqual({
    id: 9007199254740991,
    size: 1e20,
    extra: ['9007199254740993', 0.12345678901234568],
  });
  await expect(api.callPluginApi('POST /api/v1/x', { model: { id: 2 ** 53 } })).rejects.toThrow(
    'loses digits',
  );
});

test('brackets in a query count, and a transform gets what it expects', async () => {
  class Range {
    @IsInt() from!: number;
  }
  class Search {
    @IsOptional() @IsInt({ each: true }) ids?: number[];
    @IsOptional() @Type(() => Range) range?: Range;
    @IsOptional() @IsInt() limit?: number;
    @IsOptional() @Type(() => String) @Transform(({ value }) => value.split(',')) tags?: string[];
    @IsOptional()
    @Type(() => String)
    @Transform(({ value }) => value.map((name) => name.trim()))
    names?: string[];
  }
  const { get } = await serve(Search);
  for (const query of ['ids[]=1&ids[]=2', 'ids%5B1%5D=2&ids%5B0%5D=1', 'ids=1&ids[]=2'])
    expect(await get(query)).toEqual({ ids: [1, 2] });
  expect(await get('range[from]=3&tags=a,b&names=%20c')).toEqual({
    range: { from: 3 },
    tags: ['a', 'b'],
    names: ['c'],
  });
  expect(await get('limit[gt]=3')).toEqual(['query.limit int_parsing']);
});

test('@RawBody() gets the bytes of any body, within max_body_size', async () => {
  @Plugin({ name: 'hooks', version: '1' })
  class WebhookPlugin {
    @OnRequest('/raw', { methods: ['POST'], cache: true }) raw(@RawBody() bytes: Buffer) {
      return bytes.toString();
    }
  }
  const { send } = await startApp({
    plugins: [WebhookPlugin],
    settings: { server: { maxBodySize: 100 }, cache: { enabled: true } },
  });
  const post = (type: string, body: string) =>
    send('/api/v1/raw', { body, headers: { 'content-type': type } });
  for (const type of [
    'text/plain',
    'application/xml',
    'application/octet-stream',
    'application/json',
    'application/x-www-form-urlencoded',
  ])
    expect([
      (await post(type, '[1, 2]')).data,
      (await post(type, '[3]')).data,
      (await post(type, ' '.repeat(101))).status,
    ]).toEqual(['[1, 2]', '[3]', 413]);
});

test('a cached route that takes the request is not shared between clients that differ', async () => {
  @Plugin({ name: 'greeter', version: '1' })
  class GreeterPlugin {
    @OnRequest('/hello', { cache: true }) hello(@Req() request) {
      return request.headers['accept-language'];
    }
  }
  const { send } = await startApp({
    plugins: [GreeterPlugin],
    settings: { cache: { enabled: true } },
  });
  const seen = [];
  for (const [index, language] of ['fr', 'de', 'fr'].entries()) {
    const { data, headers } = await send('/api/v1/hello', {
      headers: { 'accept-language': language, 'x-request-id': `id${index}` },
    });
    seen.push(`${data} ${headers.get('x-framex-cache-status')}`);
  }
  expect(seen).toEqual(['fr MISS', 'de MISS', 'fr HIT']);
});

test('async rules run a hundred at a time, and stop at a hundred faults', async () => {
  const load = { now: 0, most: 0, all: 0 };
  @ValidatorConstraint({ name: 'exists' })
  class Exists {
    async validate(id: number) {
      load.most = Math.max(load.most, ++load.now);
      await new Promise(setImmediate);
      return (load.now--, load.all++, id < 500);
    }
  }
  class Line {
    @Validate(Exists) id!: number;
  }
  const { send } = await serve([Line]);
  const { body } = await send('/api/v1/x', {
    json: Array.from({ length: 5000 }, (_, id) => ({ id })),
  });
  expect([body.data.detail.length, body.data.detail[0].loc, load]).toEqual([
    100,
    ['body', 500, 'id'],
    { now: 0, most: 100, all: 600 },
  ]);
});

test('under a 512 MB heap, the largest body of empty objects gets a 422, and the service goes on', async () => {
  const zod = import.meta.resolve('zod');
  const cwd = folderWith({
    'bulk.ts': `import { Type } from 'class-transformer';
import { ArrayUnique, IsInt, IsString, Validate, ValidateIf, ValidatorConstraint } from 'class-validator';
import { Arg, OnRequest, Plugin } from 'framex';
import { z } from '${zod}';
class Line { @IsString() sku!: string; @IsInt() count!: number; }
@ValidatorConstraint() class Exists { async validate(id) { return id > 0; } }
class Reference { @Validate(Exists) id!: number; }
class Order { @ValidateIf(() => true) @Type(() => Line) lines!: Line[]; }
class Ids { @ArrayUnique() ids!: number[]; }
const post = { methods: ['POST'] };
@Plugin({ name: 'bulk', version: '1' })
export class Bulk {
  @OnRequest('/class', post) a(@Arg('model', { type: [Line] }) lines) {}
  @OnRequest('/async', post) b(@Arg('model', { type: [Reference] }) lines) {}
  @OnRequest('/zod', post) c(@Arg('model', { schema: z.array(z.object({ sku: z.string(), count: z.int() })) }) lines) {}
  @OnRequest('/order', post) d(@Arg('model', { type: Order }) order) {}
  @OnRequest('/ids', post) e(@Arg('model', { type: Ids }) ids) {}
}`,
  });
  const { send, status } = await startService(['--load-plugins', 'bulk'], {
    cwd,
    env: { NODE_OPTIONS: '--max-old-space-size=768' },
  });
  const post = (path: string, text: string) =>
    send(`/api/v1/${path}`, {
      body: gzipSync(text),
      headers: { 'content-type': 'application/json', 'content-encoding': 'gzip' },
    });
  const list = `[${'{},'.repeat((10 * 1024 * 1024 - 16) / 3)}{}]`;
  for (const path of ['class', 'async', 'zod', 'order']) {
    const { body, bytes } = await post(path, path === 'order' ? `{"lines":${list}}` : list);
    expect([path, body.status, body.data.detail.length, bytes.length < 20_000]).toEqual([
      path,
      422,
      100,
      true,
    ]);
    expect(body.message).toMatch(/and 97 more. Validation stopped at 100 faults$/);
  }
  expect(
    (await post('ids', JSON.stringify({ ids: Array.from({ length: 1_000_000 }, (_, id) => id) })))
      .status,
  ).toBe(200);
  expect(await status('/ready')).toBe(200);
}, 180_000);
