import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_NESTING } from '#schema';
import { parseJson } from './parse-json.js';

const parse = (text: string) => parseJson(Buffer.from(text), 'application/json');
const DECOYS = fc.array(
  fc.string({ unit: fc.constantFrom('"', '\\', ']', '}', '[', '1', 'e', '中') }),
);

test('nesting and long numbers are found, whatever text comes before them', () => {
  fc.assert(
    fc.property(
      DECOYS,
      fc.constantFrom('12345678901234567891', '1e999', '-1E+400'),
      (decoys, number) => {
        const after = (inner: string) => `[${JSON.stringify(decoys)},${inner}]`;
        const nested = (depth: number) => after('['.repeat(depth) + ']'.repeat(depth));
        expect(parse(after(number)).rounded).toContain(Number(number));
        expect(parse(nested(MAX_NESTING - 1)).value).toHaveLength(2);
        expect(() => parse(nested(MAX_NESTING))).toThrow('levels of nesting');
      },
    ),
  );
});
