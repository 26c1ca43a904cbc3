import { type } from 'arktype';
import fc from 'fast-check';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { keysOf } from './standard-schema.js';
import { validateWithinBounds } from './validate-within-bounds.js';

const line = z.object({ n: z.number() });
const times = (count: number, make: (index: number) => unknown) =>
  Array.from({ length: count }, (_, index) => make(index));

/** Also notes the most faults that one run of the schema has made. */
async function validate(schema: any, value: unknown) {
  let most = 0;
  const counting = async (given) => {
    const result = await schema['~standard'].validate(given);
    most = Math.max(
      most,
      JSON.stringify(
        Array.from(result.issues ?? [], (issue: any) => issue.errors ?? { message: '' }),
      ).split('"message"').length,
    );
    return result;
  };
  const { issues } = await validateWithinBounds(
    { '~standard': { version: 1, vendor: 'test', validate: counting } },
    value,
  );
  return { paths: issues && Array.from(issues, (issue) => keysOf(issue).join('.')), most };
}

const lines = (valid: number) => times(50_000, (index) => (index < valid ? { n: 1 } : {}));

test.each<[string, unknown, unknown, string]>([
  ['zod', z.array(line), lines(15_000), '15000.n'],
  ['valibot', v.array(v.object({ n: v.number() })), lines(15_000), '15000.n'],
  ['arktype', type({ n: 'number' }).array(), lines(15_000), '15000.n'],
  [
    'a field behind a tag',
    z.discriminatedUnion('kind', [
      z.object({ kind: z.literal('a'), lines: z.array(line).min(40_000) }),
    ]),
    { lines: lines(7), kind: 'a' },
    'lines.7.n',
  ],
  ['a union', z.union([z.string(), z.array(line)]), lines(0), '0.n'],
  [
    'a record',
    z.record(z.string(), line),
    Object.fromEntries(lines(100).map((item, index) => [`k${index}`, item])),
    'k100.n',
  ],
  [
    'lists of lists',
    z.array(z.array(line)),
    times(250, (row) => times(250, () => (row < 99 ? { n: 1 } : {}))),
    '99.0.n',
  ],
])(
  'with %s, a large value full of faults is refused by a slice, at the true places',
  async (_, schema, value, first) => {
    const { paths, most } = await validate(schema, value);
    expect([paths?.length, paths?.[0], most < 21_000]).toEqual([100, first, true]);
  },
);

test('a large value that fits is not refused for what a slice lacks', async () => {
  const schema = z.object({
    head: z.tuple([z.string(), z.boolean()], z.number()).refine((list) => list.length > 25_000),
    nodes: z
      .array(z.object({ id: z.number(), next: z.number() }))
      .min(9000)
      .superRefine((nodes, context) => {
        const ids = new Set(nodes.map(({ id }) => id));
        nodes.forEach(
          ({ next }, index) =>
            ids.has(next) ||
            context.addIssue({ code: 'custom', path: [index, 'next'], message: 'no such node' }),
        );
      }),
  });
  const value = {
    head: ['a', true, ...times(30_000, Number)],
    nodes: times(10_000, (id) => ({ id, next: 9999 - id })),
  };
  expect((await validate(schema, value)).paths).toBeUndefined();
});

test('a refinement that trips over a slice decides nothing', async () => {
  const schema = z
    .object({ nodes: z.array(line), edges: z.array(line) })
    .refine(({ nodes, edges }) => edges.every(({ n }) => nodes[n].n === 1));
  expect(
    (await validate(schema, { nodes: lines(Infinity), edges: lines(Infinity) })).paths,
  ).toBeUndefined();
});

test('slicing changes no verdict, and names only true faults', async () => {
  const schema = z.object({ first: z.array(line), rest: z.record(z.string(), z.array(line)) });
  const part = fc.tuple(fc.constantFrom(0, 3, 40, 11_000), fc.constantFrom(0, 0, 1, 150), fc.nat());
  await fc.assert(
    fc.asyncProperty(fc.array(part, { minLength: 2, maxLength: 4 }), async (parts) => {
      const [first, ...rest] = parts.map(([count, faults, at]) =>
        times(count, (index) => ((index + at) % count < faults ? {} : { n: 1 })),
      );
      const value = { first, rest: { ...rest } };
      const truth = schema.safeParse(value).error?.issues.map(({ path }) => path.join('.'));
      expect((await validate(schema, value)).paths?.slice(0, 100)).toEqual(truth?.slice(0, 100));
    }),
    { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns! / 8) },
  );
});
