import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseJsonParts } from './parse-json-parts.js';

interface Case {
  schema: object;
  value: unknown;
  /** The value, with some of its parts as JSON text. */
  sent: unknown;
}

const orAsText = (cases: fc.Arbitrary<Case>) =>
  fc
    .tuple(cases, fc.boolean())
    .map(([each, asText]) => (asText ? { ...each, sent: JSON.stringify(each.sent) } : each));
const leaf = (schema: object) => (value: unknown) => ({ schema, value, sent: value });

const { any } = fc.letrec<{ any: Case }>((tie) => ({
  any: fc.oneof(
    { maxDepth: 4 },
    fc.json({ maxDepth: 1 }).map(leaf({ type: 'string' })),
    fc.json({ maxDepth: 1 }).map(leaf({})),
    orAsText(fc.integer().map(leaf({ anyOf: [{ type: 'integer' }, { type: 'null' }] }))),
    orAsText(
      tie('any').map(({ schema, value, sent }) => ({
        schema: { type: 'array', items: schema },
        value: [value],
        sent: [sent],
      })),
    ),
    orAsText(
      fc.tuple(tie('any'), tie('any')).map(([a, b]) => ({
        schema: {
          allOf: [a, b].map(({ schema }, key) => ({
            type: 'object',
            properties: { [key]: schema },
          })),
        },
        value: { 0: a.value, 1: b.value },
        sent: { 0: a.sent, 1: b.sent },
      })),
    ),
  ),
}));

test('a value arrives whole, whichever of its parts were sent as JSON text', () =>
  fc.assert(
    fc.property(any, ({ schema, value, sent }) => {
      expect(parseJsonParts(sent, [{ ...schema }], {})).toEqual(value);
    }),
  ));

test.each([
  [{ type: 'object', properties: { a: { type: 'string' } } }],
  [{ type: 'object', additionalProperties: true }],
  [{ type: 'object' }],
  [{}],
])('text stays in a field that the alternative %j may take as text', (other) => {
  const numbered = { type: 'object', properties: { a: { type: 'number' } } };
  expect(parseJsonParts({ a: '1' }, [{ anyOf: [numbered, other] }], {})).toEqual({ a: '1' });
});
