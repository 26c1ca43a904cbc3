// Arguments whose shape is loose: any JSON, optional lists, and names with brackets.
import { Type } from 'class-transformer';
import { IsInt, IsObject, IsOptional } from 'class-validator';
import { Arg, OnRequest, Plugin } from 'framex';
import { expect, test } from 'vitest';
import { startApp } from '../support/app.js';

class Line {
  @IsInt() count!: number;
  @IsOptional() notes?: Record<string, unknown>;
}
class Order {
  @IsOptional() @Type(() => Line) lines?: Line[];
  @IsOptional() @IsObject() payload?: object;
  @IsOptional() price?: number;
}
@Plugin({ name: 'loose', version: '1' })
class Loose {
  @OnRequest('/orders', { methods: ['POST'] }) order(@Arg('model') order: Order) {
    return order;
  }
  @OnRequest('/any', { methods: ['POST'] }) any(@Arg('model', { type: Object }) body: unknown) {
    return body;
  }
  @OnRequest('/list') list(
    @Arg('page', { default: 1 }) page: number,
    @Arg('page[size]', { default: 10 }) size: number,
    @Arg('sort', { default: 'id' }) sort: string,
  ) {
    return [page, size, sort];
  }
}

test("an optional list of DTOs has items whose type Python's proxy can see", async () => {
  const { send } = await startApp({ plugins: [Loose] });
  const { Order } = (await send('/api/v1/openapi.json')).body.components.schemas;
  // Within `anyOf` it reads `items.type` alone, and takes text where there is none.
  expect(Order.properties.lines.anyOf).toEqual([
    { type: 'array', items: { type: 'object', $ref: '#/components/schemas/Line' } },
    { type: 'null' },
  ]);
});

test('where any JSON will do, a number with too many digits arrives as its digits', async () => {
  const { send } = await startApp({ plugins: [Loose] });
  const post = (path, body) =>
    send(`/api/v1/${path}`, { body, headers: { 'content-type': 'application/json' } });
  const ns = '1766282194123456789';
  expect(
    (await post('any', `{"type":"push","ns":${ns},"more":[-${ns},0.1234567890123456789]}`)).data,
  ).toEqual({
    type: 'push',
    ns,
    more: [`-${ns}`, 0.12345678901234568],
  });
  expect(
    (await post('orders', `{"payload":{"ns":${ns}},"lines":[{"count":1,"notes":{"at":${ns}}}]}`))
      .data,
  ).toEqual({ payload: { ns }, lines: [{ count: 1, notes: { at: ns } }] });
  expect((await post('orders', `{"price":${ns}}`)).status).toBe(422);
});

test.each([
  ['page=2&page[size]=5', [2, 5, 'id']],
  ['page%5Bsize%5D=5', [1, 5, 'id']],
  ['sort=name&sort[x]=1', [1, 10, 'name']],
  ['sort[x][y]=1&sort=name', [1, 10, 'name']],
])('brackets in %s take nothing from a plain argument', async (query, expected) => {
  expect(await (await startApp({ plugins: [Loose] })).data(`/api/v1/list?${query}`)).toEqual(
    expected,
  );
});
