import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decode, encode } from './codec.js';

test("reads what Python's zlib and base64 wrote", async () => {
  expect(await decode('SK2ZZf74+RzxaYIzMlFQN7Q2OONDXlwl22uC0n8GYIc8BAobETGHEjk5', 1000)).toEqual({
    month: '12',
    é: [1, null],
  });
});

test('any JSON value survives, and numeric text stays text', async () => {
  await fc.assert(
    fc.asyncProperty(fc.oneof(fc.jsonValue(), fc.nat().map(String)), async (value) => {
      expect(JSON.stringify(await decode(await encode(value), 1e6))).toBe(JSON.stringify(value));
    }),
  );
});

test('anything else is refused with one message', async () => {
  await fc.assert(
    fc.asyncProperty(fc.oneof(fc.base64String(), fc.anything()), async (text) => {
      await expect(decode(text, 1e6)).rejects.toThrow('is not in the encoding');
    }),
  );
});
