import fc from 'fast-check';
import { expect, test } from 'vitest';
import { losesDigits, parseExactly } from './parse-exactly.js';

test('whatever JavaScript wrote reads as JSON.parse does, and any integer keeps its digits', () => {
  fc.assert(
    fc.property(fc.jsonValue(), fc.bigInt(), (value, big) => {
      const text = JSON.stringify([value, `"${big}`]);
      const [same, number] = parseExactly(`[${text}, ${big}]`) as unknown[];
      expect([same, String(number)]).toEqual([JSON.parse(text), String(big)]);
    }),
  );
});

test('a whole number loses digits however it is written, unless a double gives it back', () => {
  fc.assert(
    fc.property(fc.bigInt({ min: -(10n ** 16n) + 1n, max: 10n ** 16n - 1n }), (big) => {
      const isKept = BigInt(Number(big)) === big;
      for (const text of [`${big}`, `${big}.0`, `${big}00e-2`])
        expect(losesDigits(text)).toBe(!isKept);
    }),
  );
});

test('a fraction is text only if a double cannot be what was meant', () => {
  expect(
    parseExactly(
      '[0.10000000000000001, 1.50, 0.123456789012345678901, 1e400, 1e-400, 9007199254740993.0]',
    ),
  ).toEqual([0.1, 1.5, '0.123456789012345678901', '1e400', '1e-400', '9007199254740993.0']);
});

test('a long string with many escapes is read', () => {
  const value = ['1234567890123456', '\n'.repeat(3_000_000)];
  expect(parseExactly(JSON.stringify(value))).toEqual(value);
});
