import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_BYTES_PER_CHARACTER, parsedSizeOf } from './parsed-size-of.js';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc') as () => void;

function heapOf(text: string): number {
  const used = () => (collect(), process.memoryUsage().heapUsed);
  const before = used();
  const value: unknown = JSON.parse(text);
  return value ? used() - before : 0;
}

const many = (item: (index: number) => string) =>
  Array.from({ length: 50_000 }, (_, index) => item(index)).join();

test.each<[string, (index: number) => string, string?]>([
  ['empty objects', () => '{}'],
  ['lists of one', () => '[0]'],
  ['nested lists', () => '[[[[]]]]'],
  ['rows', (index) => `{"sku":"item-${index}","count":${index},"price":9.5,"tags":["a${index}"]}`],
  ['objects with a key each', (index) => `{"k${index}":0}`],
  ['objects with an index', () => '{"30":0}'],
  ['numbers', (index) => `${index},1.5,null`],
  ['wide text', (index) => `"\\u4e2d${'x'.repeat(40)}${index}"`],
  ['one large object', (index) => `"key${index}":0`, '{}'],
])('the size of %s is known to within a half', (_, item, [open, close] = '[]') => {
  const text = Buffer.from(`${open}${many(item)}${close}`).toString();
  const ratio = parsedSizeOf(text) / heapOf(text);
  expect(ratio).toBeGreaterThan(2 / 3);
  expect(ratio).toBeLessThan(2);
});

test('what is inside a string counts as text', () => {
  const unit = fc.constantFrom('"', '\\', '{', '[', ',', ':', '.');
  fc.assert(
    fc.property(fc.string({ unit }), (text) => {
      const json = JSON.stringify(text);
      expect(parsedSizeOf(`[${json},{}]`)).toBe(parsedSizeOf('["",{}]') + json.length - 2);
    }),
  );
});

test('no JSON counts for more than the most that a character can take', () => {
  fc.assert(
    fc.property(fc.json(), (text) => {
      expect(parsedSizeOf(text)).toBeLessThanOrEqual(MAX_BYTES_PER_CHARACTER * text.length);
    }),
  );
});
