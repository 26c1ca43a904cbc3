import { Body, Param, Query, StandardSchemaValidationPipe } from '@nestjs/common';
import { type } from 'arktype';
import { Exclude, Expose } from 'class-transformer';
import { Arg, FramexModule, OnHook, OnRequest, Plugin, PluginApiService } from 'framex';
import { readEvents } from 'framex/testing';
import { createZodDto, ZodValidationPipe } from 'nestjs-zod';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as z3 } from 'zod/v3';
import { captureLogs, startApp, startHost } from '../support/app.js';
import { folderWith } from '../support/folder.js';
import { expectValidDocument } from '../support/openapi.js';
import { framex } from '../support/process.js';

const POST = { methods: ['POST'] } as const;
const faultsOf = ({ data }) =>
  data.detail
    .map(({ loc, type }) => `${loc.join('.')} ${type === 'missing' ? type : 'wrong'}`)
    .sort();

const LIBRARIES = {
  zod: {
    order: z.object({
      sku: z.string().min(2),
      lines: z.array(z.object({ count: z.int().min(1) })),
      note: z.string().default('none'),
    }),
    limit: z.int().max(9).default(5),
    ids: z.array(z.number()).optional(),
    user: z.object({ name: z.string(), since: z.date(), pet: z.object({ name: z.string() }) }),
  },
  'zod/mini': {
    order: mini.object({
      sku: mini.string().check(mini.minLength(2)),
      lines: mini.array(mini.object({ count: mini.int().check(mini.gte(1)) })),
      note: mini._default(mini.string(), 'none'),
    }),
    limit: mini._default(mini.int().check(mini.lte(9)), 5),
    ids: mini.optional(mini.array(mini.number())),
    user: mini.object({
      name: mini.string(),
      since: mini.date(),
      pet: mini.object({ name: mini.string() }),
    }),
  },
  valibot: {
    order: v.object({
      sku: v.pipe(v.string(), v.minLength(2)),
      lines: v.array(v.object({ count: v.pipe(v.number(), v.integer(), v.minValue(1)) })),
      note: v.optional(v.string(), 'none'),
    }),
    limit: v.optional(v.pipe(v.number(), v.integer(), v.maxValue(9)), 5),
    ids: v.optional(v.array(v.number())),
    user: v.object({ name: v.string(), since: v.date(), pet: v.object({ name: v.string() }) }),
  },
  arktype: {
    order: type({
      sku: 'string >= 2',
      lines: type({ count: 'number.integer >= 1' }).array(),
      note: 'string = "none"',
    }),
    limit: type('number.integer <= 9'),
    ids: type('number[]'),
    user: type({ name: 'string', since: 'Date', pet: { name: 'string' } }),
  },
};

describe.each(Object.entries(LIBRARIES))('with %s', (library, { order, limit, ids, user }) => {
  const own = library === 'arktype';
  @Plugin({ name: 'shop', version: '1' })
  class ShopPlugin {
    @OnRequest('/orders', POST)
    order(
      @Arg('model', { schema: order }) model,
      @Arg('limit', { schema: limit, default: own ? 5 : undefined }) max,
      @Arg('ids', { schema: ids, optional: own }) list,
    ) {
      return { model, max, list };
    }
    @OnRequest('/users', { returns: [user] }) users(
      @Arg('broken', { default: false }) broken: boolean,
    ) {
      return [
        {
          name: broken ? 1 : 'ada',
          password: 'secret',
          since: new Date(0),
          pet: { name: 'Tom', chip: 'secret' },
        },
      ];
    }
  }
  const model = { sku: 'tea', lines: [{ count: 1 }] };

  test('input is parsed, and text converted, over HTTP and by name', async () => {
    const { data, api } = await startApp({ plugins: [ShopPlugin] });
    const parsed = { ...model, note: 'none' };
    expect([
      await data('/api/v1/orders', { json: model }),
      await api.callPluginApi('/api/v1/orders', { model, limit: null }),
    ]).toEqual(Array(2).fill({ model: parsed, max: 5 }));
    expect([
      await data('/api/v1/orders?limit=3&ids=7', { json: model }),
      await api.callPluginApi('/api/v1/orders', { model, limit: 3, ids: [7] }),
    ]).toEqual(Array(2).fill({ model: parsed, max: 3, list: [7] }));
  });

  test('faults have our shape', async () => {
    const { send, api } = await startApp({ plugins: [ShopPlugin] });
    const bad = { lines: [{ count: 0 }] };
    const { error } = await api.tryPluginApi('/api/v1/orders', {
      model: bad,
      limit: 10,
      ids: ['x'],
    });
    expect([
      faultsOf(await send('/api/v1/orders?limit=10&ids=x', { json: bad })),
      faultsOf(error),
    ]).toEqual(
      Array(2).fill([
        'body.lines.0.count wrong',
        'body.sku missing',
        'query.ids.0 wrong',
        'query.limit wrong',
      ]),
    );
    expect(faultsOf(await send('/api/v1/orders', { method: 'POST' }))).toEqual(['body missing']);
  });

  test('a result is parsed, so that undeclared fields never leave', async () => {
    const logs = captureLogs();
    const { data, send, api } = await startApp({ plugins: [ShopPlugin] });
    expect([await data('/api/v1/users'), await api.callPluginApi('/api/v1/users')]).toEqual(
      Array(2).fill([{ name: 'ada', since: '1970-01-01T00:00:00.000Z', pet: { name: 'Tom' } }]),
    );
    expect((await send('/api/v1/users?broken=1')).body).toMatchObject({
      status: 500,
      code: 'RESULT_INVALID',
      message: 'Internal Server Error',
    });
    expect(logs.text()).toContain(
      'The result of GET /api/v1/users does not fit its schema: 0.name',
    );
  });

  test('the document describes it all', async () => {
    const { body: document } = await (
      await startApp({ plugins: [ShopPlugin] })
    ).send('/api/v1/openapi.json');
    await expectValidDocument(document);
    const resolve = ({ $ref }) => document.components.schemas[$ref.split('/').at(-1)];
    const { parameters, requestBody } = document.paths['/api/v1/orders'].post;
    expect(parameters).toMatchObject([
      {
        name: 'limit',
        in: 'query',
        required: false,
        schema: { type: 'integer', maximum: 9, default: 5 },
      },
      {
        name: 'ids',
        in: 'query',
        required: false,
        schema: { type: 'array', items: { type: 'number' } },
      },
    ]);
    const body = resolve(requestBody.content['application/json'].schema);
    expect([body.required.sort(), body.properties.sku]).toEqual([
      ['lines', 'sku'],
      { type: 'string', minLength: 2 },
    ]);
    const result =
      document.paths['/api/v1/users'].get.responses[200].content['application/json'].schema
        .properties.data;
    expect(resolve(result.items).properties.since).toEqual({ type: 'string', format: 'date-time' });
  });
});

const Price = z.object({ name: z.string(), cents: z.number().transform((euros) => euros * 100) });
class PriceDto extends createZodDto(Price) {}
class PagingDto extends createZodDto(
  z.object({
    page: z.int().default(1),
    size: z.number().transform((size) => size * 10),
    open: z.boolean().optional(),
  }),
) {}

@Plugin({ name: 'nest', version: '1' })
class NestPlugin {
  @OnRequest('/dto', POST) dto(@Body() price: PriceDto, @Query() paging: PagingDto) {
    return { ...price, ...paging };
  }
  @OnRequest('/own/{id}', POST)
  own(
    @Body({ schema: Price }) price: object,
    @Param('id', { schema: z.int() }) id: unknown,
    @Query({ schema: PagingDto.schema }) paging: object,
  ) {
    return { ...price, ...paging, id };
  }
}

test.each([[[]], [[new ZodValidationPipe(), new StandardSchemaValidationPipe()]]])(
  "nestjs-zod's classes and Nest's { schema } are parsed once, under the global pipes %j",
  async (pipes) => {
    const { data, send, app } = await startHost(
      { imports: [FramexModule.forRoot({ plugins: [NestPlugin], configFile: false })] },
      (app) => app.useGlobalPipes(...pipes),
    );
    const json = { name: 'tea', cents: 2, extra: 1 };
    const parsed = { name: 'tea', cents: 200, page: 1, size: 30, open: false };
    expect([
      await data('/api/v1/dto?size=3&open=no', { json }),
      await data('/api/v1/own/7?size=3&open=0', { json }),
    ]).toEqual([parsed, { ...parsed, id: 7 }]);
    expect(
      await app
        .get(PluginApiService)
        .callPluginApi('/api/v1/own/{id}', { model: json, id: 7, size: 3, open: false }),
    ).toEqual({ ...parsed, id: 7 });
    expect(faultsOf(await send('/api/v1/own/x?page=1.5', { json: { name: 1 } }))).toEqual([
      'body.cents missing',
      'body.name wrong',
      'path.id wrong',
      'query.page wrong',
      'query.size missing',
    ]);
  },
);

test('what a hook changes is parsed as input, and what it leaves is not transformed again', async () => {
  @Plugin({ name: 'hooks', version: '1' })
  class HooksPlugin {
    @OnHook('before', '/api/v1/dto') change({ args }: any) {
      args.model.name = args.model.name === 'bad' ? 1 : 'changed';
      args.page = 2;
    }
  }
  const { data, status } = await startApp({ plugins: [NestPlugin, HooksPlugin] });
  expect(await data('/api/v1/dto?size=3', { json: { name: 'tea', cents: 2 } })).toEqual({
    name: 'changed',
    cents: 200,
    page: 2,
    size: 30,
  });
  expect(await status('/api/v1/dto?size=3', { json: { name: 'bad', cents: 2 } })).toBe(422);
});

test('async and recursive schemas work, in a run-time API and in a stream too', async () => {
  const Tree = z.object({
    name: z.string().refine(async (name) => name !== 'taken', 'is taken'),
    get children() {
      return z.array(Tree).optional();
    },
  });
  const { api, send } = await startApp({});
  api.register(
    {
      path: '/trees',
      ...POST,
      stream: true,
      args: { model: { schema: Tree } },
      returns: v.objectAsync({ name: v.string() }),
    },
    ({ model }) => [model, { name: 1 }],
  );
  const events = async (json) =>
    (await readEvents(await send('/api/v1/trees', { json }))).map(({ data }) => data);

  expect(await events({ name: 'a', children: [{ name: 'b' }] })).toEqual([
    { name: 'a' },
    { status: 500, message: 'Internal Server Error', code: 'RESULT_INVALID' },
  ]);
  expect(await events({ name: 'a', children: [{ name: 'taken' }] })).toMatchObject([
    {
      status: 422,
      detail: [{ type: 'custom', loc: ['body', 'children', 0, 'name'], msg: 'is taken' }],
    },
  ]);
  await expectValidDocument((await send('/api/v1/openapi.json')).body);
});

test('a schema with no JSON Schema still checks, and the boot says what is lost', async () => {
  const logs = captureLogs();
  @Plugin({ name: 'old', version: '1' })
  class OldPlugin {
    @OnRequest('/old', POST) old(@Arg('model', { schema: z3.object({ a: z3.number() }) }) model) {
      return model;
    }
  }
  const { data, status } = await startApp({ plugins: [OldPlugin] });
  expect([
    await data('/api/v1/old', { json: { a: 1, b: 2 } }),
    await status('/api/v1/old', { json: {} }),
  ]).toEqual([{ a: 1 }, 422]);
  expect(logs.text()).toContain('Plugin "old" has a zod schema that gives no JSON Schema');
});

test('contracts and generated types follow a schema', async () => {
  const source = (more: string) => `import { Param, ParseIntPipe } from '@nestjs/common';
import { Arg, OnRequest, Plugin } from 'framex';
import { z } from '${import.meta.resolve('zod')}';
@Plugin({ name: 'shop', version: '1' })
export class Shop {
  @OnRequest('/orders/{id}', { methods: ['POST'], returns: z.object({ total: z.number().nullable() }) })
  order(@Param('id', ParseIntPipe) id: number, @Arg('model', { schema: z.object({ size: z.enum(['s', 'm']), ${more} }) }) model) {}
}`;
  const cwd = folderWith({ 'old.ts': source(''), 'new.ts': source('gift: z.boolean()') });
  const { stdout } = await framex(['types', '--load-plugins', 'old'], { cwd });
  for (const part of [/id"?: number/, /size": \("s" \| "m"\)/, /total": \(number \| null\)/])
    expect(stdout).toMatch(part);
  await framex(['contract', '--out', 'contract.json', '--load-plugins', 'old'], { cwd });
  const check = await framex(['contract', 'check', 'contract.json', '--load-plugins', 'new'], {
    cwd,
  });
  expect([check.code, check.json().breaks]).toEqual([
    1,
    [expect.objectContaining({ change: expect.stringContaining('gift') })],
  ]);
});

test("a result's own decorators apply before its schema, which may take its JSON", async () => {
  class User {
    @Expose({ name: 'full_name' }) name = 'Ada';
    @Exclude() password = 'secret';
    since = new Date(0);
  }
  const { api } = await startApp({});
  for (const [name, since] of Object.entries({ date: z.date(), text: z.iso.datetime() })) {
    api.register(
      {
        name,
        returns: z.object({ users: z.array(z.looseObject({ full_name: z.string(), since })) }),
      },
      () => ({ users: [new User()] }),
    );
    expect(await api.callPluginApi(`app.${name}`)).toEqual({
      users: [{ full_name: 'Ada', since: '1970-01-01T00:00:00.000Z' }],
    });
  }
});

test('a hook may move items, and set a field that a transform has renamed', async () => {
  const schema = z
    .object({ user_id: z.string(), prices: z.array(Price) })
    .transform(({ user_id, prices }) => ({ userId: user_id, prices }));
  @Plugin({ name: 'own', version: '1' })
  class OwnPlugin {
    @OnRequest('/own', POST) own(@Arg('model', { schema }) model) {
      return model;
    }
    @OnHook('before', '/api/v1/own') change({ args: { model } }: any) {
      model.prices.shift();
      model.userId = 'forced';
    }
  }
  const { data } = await startApp({ plugins: [OwnPlugin] });
  expect(
    await data('/api/v1/own', {
      json: {
        user_id: 'given',
        prices: [
          { name: 'a', cents: 1 },
          { name: 'b', cents: 2 },
        ],
      },
    }),
  ).toEqual({ userId: 'forced', prices: [{ name: 'b', cents: 200 }] });
});

test('a preprocess gets the text that it expects', async () => {
  const { api, data, send } = await startApp({});
  const args = {
    on: { schema: z.preprocess((text) => text === 'true', z.boolean()) },
    ids: { schema: z.preprocess((text) => String(text).split(','), z.array(z.string())) },
  };
  api.register({ path: '/filter', args }, (given) => given);
  expect([
    await data('/api/v1/filter?on=true&ids=a,b'),
    await api.callPluginApi('/api/v1/filter', { on: true, ids: 'a,b' }),
  ]).toEqual(Array(2).fill({ on: true, ids: ['a', 'b'] }));
  expect(
    (await send('/api/v1/openapi.json')).body.paths['/api/v1/filter'].get.parameters[0].schema,
  ).toEqual({ type: 'boolean' });
});

test('the boot says what a schema cannot do in a query or as settings', async () => {
  @Plugin({ name: 'strict', version: '1' })
  class StrictPlugin {
    @OnRequest('/strict') get(
      @Query({ schema: z.strictObject({ sizes: z.record(z.string(), z.number()) }) }) query: object,
    ) {
      return query;
    }
  }
  await expect(startApp({ plugins: [StrictPlugin] })).rejects.toThrow('is strict or loose');

  @Plugin({ name: 'set', version: '1', configClass: PriceDto })
  class SetPlugin {}
  await expect(startApp({ plugins: [SetPlugin] })).rejects.toThrow(
    'is described by a schema, which settings do not take',
  );
});
