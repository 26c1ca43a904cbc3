import 'reflect-metadata';
import { Type } from 'class-transformer';
import { Allow } from 'class-validator';
import { expect, test } from 'vitest';
import { z } from 'zod';
import type { ValueType } from '../shape.js';
import type { SchemaResult } from '../standard/standard-schema.js';
import { toPlain, withPromisesAwaited } from '../to-plain.js';
import { createResultEnforcer } from './create-result-enforcer.js';

class Item {
  @Allow() id!: number;
}
class Cat {
  @Allow() lives!: number;
}
class Money {
  #cents = 5;
  toJSON() {
    return { cents: this.#cents };
  }
}
class Parsed {
  static schema = z.object({ id: z.number() });
}
class Holder {
  @Allow() one!: Item;
  @Allow() money!: Money;
  @Allow() parsed!: Parsed;
  @Type(() => Object) free!: object;
  @Type(() => Item) list!: Item[];
  @Type(() => Item) map!: Map<string, Item>;
  @Type(() => Item) either!: Record<string, Item> | Item;
  @Type(() => Holder) self!: object;
  @Type(() => Object, {
    discriminator: { property: 'kind', subTypes: [{ name: 'cat', value: Cat }] },
  })
  pet!: object;
}
class Document {
  #row = { id: 1, hash: 'secret' };
  toJSON() {
    return this.#row;
  }
}

function enforce(returns: ValueType, result: unknown): unknown {
  const parse = createResultEnforcer(returns, {
    subject: 'a',
    asked: {},
    onUndeclared: () => undefined,
  });
  return (parse?.(result) as SchemaResult).value;
}

const item = Object.freeze({ id: 1, hash: 'secret' });

test.each<[string, object, object]>([
  ['a field of a class', { one: item }, { one: { id: 1 } }],
  ['null', { one: null }, { one: null }],
  ['nested lists', { list: [[item]] }, { list: [[{ id: 1 }]] }],
  ['a Set', { list: new Set([item]) }, { list: [{ id: 1 }] }],
  ['a Map', { map: new Map([['a', item]]) }, { map: { a: { id: 1 } } }],
  ['a record', { either: { a: item } }, { either: { a: { id: 1 } } }],
  ['a union', { either: item }, { either: { id: 1 } }],
  ['a promise', { one: Promise.resolve(item) }, { one: { id: 1 } }],
  ["an ORM's document with a toJSON", { one: new Document() }, { one: { id: 1 } }],
  ['a class that writes itself', { money: new Money() }, { money: { cents: 5 } }],
  ['a class with a schema', { parsed: item }, { parsed: { id: 1 } }],
  ['a variant', { pet: { kind: 'cat', lives: 9, hash: 1 } }, { pet: { kind: 'cat', lives: 9 } }],
  ['any JSON', { free: item }, { free: item }],
])('%s in a result keeps what is declared', async (_, given, sent) => {
  expect(await withPromisesAwaited(enforce(Holder, given), toPlain)).toEqual(sent);
});

test('a result with nothing to leave out stays the same object', () => {
  const result = { list: [{ id: 1 }], one: Object.assign(new Item(), { id: 2 }) };
  expect(enforce(Holder, result)).toBe(result);
});

test('an instance keeps its class, and a copy of it has nothing undeclared', () => {
  const given = Object.assign(new Item(), item);
  const result = enforce(Item, given) as Item;
  expect([result instanceof Item, structuredClone(result), given.hash]).toEqual([
    true,
    { id: 1 },
    'secret',
  ]);
});

test('objects may refer to each other', () => {
  const given: Record<string, unknown> = { hash: 'secret' };
  given.self = given;
  const result = enforce(Holder, given) as Holder;
  expect([Object.keys(result), result.self === result]).toEqual([['self'], true]);
});

test('a row is refused where only a toJSON could say what its class sends', () => {
  expect(() => enforce(Money, item)).toThrow('A result has a Money, which has no field');
});
