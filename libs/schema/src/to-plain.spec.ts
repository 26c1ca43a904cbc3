import { Exclude, Type } from 'class-transformer';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { toJson, toPlain } from './to-plain.js';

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
