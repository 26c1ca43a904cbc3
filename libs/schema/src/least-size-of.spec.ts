import { Readable } from 'node:stream';
import { Exclude, Expose, Transform, Type } from 'class-transformer';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { jsonWithBytes } from '#common';
import { leastSizeOf } from './least-size-of.js';
import { toKeptJson } from './to-kept.js';
import { toPlain, toPlainInput, toPlainPayload } from './to-plain.js';

const isSurelyLarger = (value: unknown, limit: number) => leastSizeOf(value, limit) > limit;

class Row {
  @Exclude() hidden: unknown;
  @Transform(() => 0) masked: unknown;
  @Expose({ name: 'r' }) renamedToLess: unknown;
  @Expose({ groups: ['admin'] }) grouped: unknown;
  @Type(() => Row) rows: unknown;
  @Type(() => Summary) summaries: unknown;
  shown: unknown;
}
class Summary {
  toJSON() {
    return 0;
  }
}
class Bare {}

const FIELDS = ['hidden', 'masked', 'renamedToLess', 'grouped', 'rows', 'summaries', 'shown'];
const { value: values } = fc.letrec((tie) => {
  const fields = fc.dictionary(fc.constantFrom(...FIELDS), tie('value'), { maxKeys: 3 });
  const list = fc.array(tie('value'), { maxLength: 3 });
  return {
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.string({ unit: 'binary' })),
      fc.constantFrom(undefined, new Date(0), 1n, () => 0, new Float32Array(9)),
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
      list,
      list.map((items) => new Set(items)),
      fields,
      fields.map((given) => new Map(Object.entries(given))),
      fields.map((given) => ({ ...given, toJSON: () => undefined })),
      ...[Row, Row, Summary, Bare].map((type) =>
        fields.map((given) => Object.assign(new type(), given)),
      ),
    ),
  };
});

test.each<[string, (value: unknown) => string | undefined]>([
  ['the store', toKeptJson],
  ['a result', (value) => jsonWithBytes.stringify(toPlain(value))],
  ['a payload', (value) => jsonWithBytes.stringify(toPlainPayload(value))],
  ['an argument', (value) => jsonWithBytes.stringify(toPlainInput(value, 'request'))],
])('a value that fits as JSON for %s is never too large', (_, write) => {
  fc.assert(
    fc.property(values, (value) => {
      let json: string | undefined;
      try {
        json = write(value);
      } catch {
        return;
      }
      expect(isSurelyLarger(value, Buffer.byteLength(json ?? ''))).toBe(false);
    }),
  );
});

test('of plain JSON, no less than a thirtieth is counted', () => {
  fc.assert(
    fc.property(fc.jsonValue(), (value) => {
      expect(isSurelyLarger(value, Buffer.byteLength(JSON.stringify(value)) / 30)).toBe(true);
    }),
  );
});

const many = Array.from({ length: 1000 }, () => ({}));

test.each<[string, unknown]>([
  ['a list', many],
  ['text', 'x'.repeat(2000)],
  ['a name', { ['x'.repeat(2000)]: 1 }],
  ['a Buffer', Buffer.alloc(2000)],
  ['a typed array', new Float32Array(2000)],
  ['a Set', new Set(many)],
  ['a Map', new Map(many.entries())],
  ['a list with gaps', new Array(2 ** 31)],
  ['an instance', Object.assign(new Bare(), { many })],
  ['a field of a decorated class', Object.assign(new Row(), { shown: many })],
  ['rows under @Type', Object.assign(new Row(), { rows: many })],
  ['one part, many times', many.slice(0, 60).reduce((part) => [part, part], [])],
])('%s can be too large', (_, value) => {
  expect(isSurelyLarger(value, 1000)).toBe(true);
});

test('nothing past the limit is read', () => {
  const last = {
    get field() {
      throw new Error('It was read');
    },
  };
  expect(isSurelyLarger([many, last], 1000)).toBe(true);
});

test('what JSON cannot carry is left to the copy, which says why', () => {
  const circle: Record<string, unknown> = { text: 'x'.repeat(600) };
  circle.self = circle;
  const deep = Array.from({ length: 100_000 }).reduce((inner) => [inner], []);
  expect(isSurelyLarger(circle, 1000)).toBe(false);
  expect(isSurelyLarger(deep, 1000)).toBe(false);
  expect(isSurelyLarger(Readable.from(many), 10)).toBe(false);
});

test('an iterator is not used up', () => {
  const items = new Set(many).values();
  isSurelyLarger(items, 10);
  expect([...items]).toHaveLength(1000);
});
