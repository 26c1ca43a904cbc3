import fc from 'fast-check';
import { expect, test } from 'vitest';
import { argumentNamesOf } from './argument-names.js';

const VALID = /^[a-zA-Z0-9_.-]{1,64}$/;
const name = fc.string({
  unit: fc.constantFrom('a', '_', '[', ']', '$', '名', '.', 'x'.repeat(40)),
  maxLength: 4,
});

test('each argument has one valid name, which is its own where that is valid', () =>
  fc.assert(
    fc.property(fc.uniqueArray(name), (names) => {
      const mapped = argumentNamesOf(names);
      expect([...mapped.values()]).toEqual(names);
      for (const [given, own] of mapped) {
        expect(given).toMatch(VALID);
        expect(given === own).toBe(VALID.test(own));
      }
      expect(argumentNamesOf(names.toReversed())).toEqual(mapped);
    }),
  ));
