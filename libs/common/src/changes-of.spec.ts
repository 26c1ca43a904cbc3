import fc from 'fast-check';
import { expect, test } from 'vitest';
import { changesOf, findNewChange } from './changes-of.js';

const newChange = (given: unknown, first: unknown, second: unknown) =>
  findNewChange(changesOf(given, second), changesOf(given, first));

test('a copy has no change, also with more fields', () => {
  fc.assert(
    fc.property(fc.jsonValue(), (value) => {
      const [given, copy] = [{ value }, { value: structuredClone(value), added: 1 }];
      expect(changesOf(given, copy)).toBeUndefined();
    }),
  );
});

test('what has changed once is nothing new the second time, nor is leaving it alone', () => {
  fc.assert(
    fc.property(fc.jsonValue(), fc.jsonValue(), (given, made) => {
      expect(newChange(given, made, made) ?? newChange(given, made, given)).toBeUndefined();
    }),
  );
});

test.each([
  [{ a: { b: 1 } }, { a: { b: 1 } }, { a: {} }, { path: ['a', 'b'], change: 'dropped' }],
  [{ a: [7] }, { a: [7] }, { a: ['7'] }, { path: ['a', '0'], change: 'converted' }],
  [{ at: '2030' }, { at: new Date('2030') }, {}, { path: ['at'], change: 'dropped' }],
  [
    { a: Buffer.of(1) },
    { a: Buffer.of(1) },
    { a: Buffer.of(2) },
    { path: ['a'], change: 'converted' },
  ],
  [{ a: { b: '1' } }, {}, { a: { b: 1 } }, undefined],
])('of %j, first made %j and then %j, the new change is %j', (given, first, second, change) => {
  expect(newChange(given, first, second)).toEqual(change);
});
