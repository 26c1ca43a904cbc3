import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nestFields } from './nest-fields.js';
import { parseMultipart } from './parse-multipart.js';
import { parseUrlEncoded } from './parse-url-encoded.js';

const KEY = fc.constantFrom('a', 'é', 'a "b"', '0', '1', '2', '07', '42', 'length', '__proto__');
const TEXT = fc.string({
  unit: fc.constantFrom(...'aé€报😀\ufffd\ufeff\x85 +&=%2-"', '\r\n'),
});
/** Fields with different names, none of which is the beginning of another. */
const FIELDS = fc
  .array(fc.tuple(fc.array(KEY, { minLength: 1, maxLength: 4 }), TEXT))
  .map((all) =>
    all.filter(
      ([keys], index) =>
        !all.some(([other], at) => at !== index && keys.every((key, i) => other[i] === key)),
    ),
  );
const nameOf = ([first, ...rest]: string[]) => first + rest.map((key) => `[${key}]`).join('');
const leavesOf = (value: unknown, keys: string[] = []) =>
  typeof value === 'string'
    ? [[nameOf(keys), value]]
    : Object.entries(value as object).flatMap(([key, item]) => leavesOf(item, [...keys, key]));

async function multipartOf(pairs: string[][]) {
  const form = new FormData();
  for (const [name, value] of pairs) form.append(name, value);
  const reply = new Response(form);
  return [Buffer.from(await reply.arrayBuffer()), reply.headers.get('content-type')!] as const;
}

test('each value of a form arrives unchanged under the keys of its name', async () => {
  await fc.assert(
    fc.asyncProperty(FIELDS, async (fields) => {
      const pairs = fields.map(([keys, value]): [string, string] => [nameOf(keys), value]);
      for (const parsed of [
        parseUrlEncoded(Buffer.from(new URLSearchParams(pairs).toString()), ''),
        await parseMultipart(...(await multipartOf(pairs))),
      ])
        expect(leavesOf(parsed).sort()).toEqual(pairs.toSorted());
    }),
  );
});

test('whatever the names are, no value is lost unless the form is refused', () => {
  const NAME = fc.string({
    unit: fc.constantFrom('a', '[', ']', '[]', '[0]', '[a]'),
    maxLength: 4,
  });
  fc.assert(
    fc.property(fc.array(NAME, { maxLength: 5 }), (names) => {
      let values: string[];
      try {
        values = leavesOf(nestFields(names.map((name, index) => [name, `${index}`])));
      } catch (error) {
        return void expect(String(error)).toMatch(/Number the items|in one way/);
      }
      expect(values.map(([, value]) => value).sort()).toEqual(names.map((_, index) => `${index}`));
    }),
  );
});

test('a multipart form that is cut off anywhere before its last boundary ends is refused', async () => {
  const [bytes, type] = await multipartOf([
    ['a', '1'],
    ['b', new File(['2'], 'b') as never],
  ]);
  for (let length = 0; length < bytes.lastIndexOf('--') + 2; length++)
    await expect(parseMultipart(bytes.subarray(0, length), type)).rejects.toThrow();
});
