import { Exclude, Type } from 'class-transformer';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { toJson, toPlain, toPlainInput, toPlainUser } from './to-plain.js';

class User {
  @Exclude() password = 'secret';
  constructor(readonly rest: unknown) {}
}

test('JSON that is written with no copy is that of the copy, and the value is left alone', () => {
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.anything({
        maxDepth: 1,
        withDate: true,
        withSet: true,
        withBoxedValues: true,
        withNullPrototype: true,
        withSparseArray: true,
      }),
      tie('value').map((rest) => new User(rest)),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(fc.constantFrom('a', 'b', '__proto__'), tie('value')),
      fc
        .dictionary(fc.constantFrom('a', '1'), tie('value'))
        .map((record) => new Map(Object.entries(record))),
    ),
  }));
  fc.assert(
    fc.property(value, (given) => {
      const before = fc.stringify(given);
      expect([toJson(given), fc.stringify(given)]).toEqual([
        JSON.stringify(toPlain(given)),
        before,
      ]);
      expect(toJson(given)).not.toContain('secret');
    }),
  );
});

test('a Set is a list and a Map an object, in which @Exclude holds', () => {
  class Team {
    @Type(() => User) byId = new Map([[1, { rest: 1, password: 'secret' }]]);
    @Type(() => User) all = new Set([{ rest: 2, password: 'secret' }]);
  }
  expect(toJson([new Team(), new Map([['a', 1]]).values()])).toBe(
    '[{"byId":{"1":{"rest":1}},"all":[{"rest":2}]},[1]]',
  );
  expect(() => toJson(new Map([[{}, 1]]))).toThrow('keys are objects');
});

test('a BigInt follows a toJSON that the app has given it', () => {
  expect(() => toJson({ id: 1n })).toThrow('BigInt');
  Object.defineProperty(BigInt.prototype, 'toJSON', {
    configurable: true,
    value() {
      return String(this);
    },
  });
  onTestFinished(() => void delete (BigInt.prototype as any).toJSON);
  expect([toJson({ id: 2n ** 64n }), toPlain([1n])]).toEqual([
    '{"id":"18446744073709551616"}',
    ['1'],
  ]);
});

test('a value that contains itself is an error', () => {
  const loop: any = {};
  loop.self = [loop];
  expect(() => toJson(loop)).toThrow('contains itself');
});

test('bytes of any type become a Buffer, and wider numbers a list, also past a replacer', () => {
  const value = { bytes: new Uint8Array([1]).buffer, numbers: new Int16Array([-1]), none: {} };
  const json = '{"bytes":{"type":"Buffer","data":[1]},"numbers":[-1],"none":{}}';
  const asIs = (_, item) => item;
  expect([JSON.stringify(toPlain(value)), toJson(value), toJson(value, asIs)]).toEqual([
    json,
    json,
    json,
  ]);
  expect(() => toJson({ a: new Blob([]) }, asIs)).toThrow('the Blob in "a"');
  expect(toJson({ a: new Error('told') }, (_, item) => item?.message ?? item)).toBe('{"a":"told"}');
});

test("what JSON cannot see into is left out of a user, and keeps its place in a hook's copy", () => {
  const value = { id: 1, roles: Promise.resolve([]) };
  expect([toPlainUser(value), toPlainInput(value, 'hooks')]).toEqual([
    { id: 1 },
    { id: 1, roles: {} },
  ]);
  expect(() => toPlainInput(value, 'request')).toThrow('the Promise in "roles". Await it.');
});
