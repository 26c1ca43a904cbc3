import { describe, expect, test } from 'vitest';
import { createContract } from './create-contract.js';
import { findBreaks } from './find-breaks.js';

const [string, number, integer] = ['string', 'number', 'integer'].map((type) => ({ type }));
const object = (properties: object, required = Object.keys(properties)) => ({
  type: 'object',
  properties,
  required,
});
const route = (methods = ['GET'], raw = false) => ({ route: { methods, path: '/a', raw } });
const taking = (schema: object, more = {}) => ({
  args: [{ name: 'x', in: 'query', required: true, schema, ...more }],
});
const giving = (returns: object) => ({ returns });
const tree = (value: object) => ({
  returns: { $ref: '#/components/schemas/Tree' },
  schemas: {
    Tree: object({
      children: { type: 'array', items: { $ref: '#/components/schemas/Tree' } },
      value,
    }),
  },
});

function changes(before: any, after: any) {
  const contractOf = (apis: any) =>
    createContract(
      [apis].flat().map(({ schemas = {}, ...rest }) => ({
        schemas,
        callers: ['orders'],
        description: { id: 'GET /a', plugin: 'p', args: [], stream: false, ...route(), ...rest },
      })),
    );
  return findBreaks(contractOf(before), contractOf(after));
}

describe('a change that breaks callers', () => {
  test.each([
    ['it is removed', {}, []],
    ['"PUT /a" no longer calls it', route(['GET', 'PUT']), {}],
    ['"/a" no longer calls it', {}, [{}, { id: 'PUT /a', ...route(['PUT']) }]],
    ['argument x is removed', taking(string), {}],
    [
      'argument x.dryRun is removed, and may now be .simulate',
      taking(object({ dryRun: string }, [])),
      taking(object({ simulate: string }, [])),
    ],
    [
      'argument x.userIds is removed, and may now be .userId',
      taking(object({ userId: string, userIds: string }, [])),
      taking(object({ userId: string }, [])),
    ],
    ['argument x is new and required', {}, taking(string)],
    ['argument x is now required', taking(string, { required: false }), taking(string)],
    [
      'argument x moved from the query to the header',
      taking(string),
      taking(string, { in: 'header' }),
    ],
    ['argument x no longer takes number', taking(number), taking(integer)],
    ['argument x no longer takes null', taking({ type: ['string', 'null'] }), taking(string)],
    ['argument x no longer takes any type', taking({}), taking(string)],
    ['argument x no longer takes "b"', taking({ enum: ['a', 'b'] }), taking({ enum: ['a'] })],
    ['argument x now takes only "a"', taking(string), taking({ enum: ['a'] })],
    [
      'argument x now has maximum 5',
      taking({ ...number, maximum: 9 }),
      taking({ ...number, maximum: 5 }),
    ],
    ['argument x now has format "email"', taking(string), taking({ ...string, format: 'email' })],
    [
      'argument x.b is now required',
      taking(object({ a: string })),
      taking(object({ a: string, b: string })),
    ],
    [
      'argument x[] no longer takes string',
      taking({ type: 'array', items: string }),
      taking({ type: 'array', items: number }),
    ],
    [
      'result.b is removed',
      giving(object({ a: string, b: string })),
      giving(object({ a: string })),
    ],
    [
      'result.a may now be absent',
      giving(object({ a: string })),
      giving(object({ a: string }, [])),
    ],
    ['result may now be null', giving(string), giving({ anyOf: [string, { type: 'null' }] })],
    ['result may now be "b"', giving({ enum: ['a'] }), giving({ enum: ['a', 'b'] })],
    ['result.value may now be string', tree(number), tree(string)],
    ['it is now a stream', {}, { stream: true }],
    ['its HTTP replies lost the envelope', {}, route(['GET'], true)],
    ['it can no longer be called by name', {}, { httpOnly: 'a header' }],
  ])('%s', (change, before, after) => {
    expect(changes(before, after)).toEqual([{ api: '/a', change, callers: ['orders'] }]);
  });
});

describe('a compatible change', () => {
  test.each([
    ['none, in a recursive schema', tree(number), tree(number)],
    ['a new API', [], {}],
    ['a further method', {}, route(['GET', 'PUT'])],
    ['a move to another owner', giving(string), { ...giving(string), upstream: 'http://a' }],
    ['a new optional argument', {}, taking(string, { required: false })],
    [
      'a removed argument of what only HTTP can call',
      { ...taking(string), httpOnly: 'why' },
      { httpOnly: 'why' },
    ],
    ['an argument made optional', taking(string), taking(string, { required: false })],
    ['a wider type', taking(integer), taking({ anyOf: [number, string] })],
    [
      'a further choice',
      taking({ enum: ['a'] }),
      taking({ oneOf: [{ const: 'a' }, { const: 'b' }] }),
    ],
    ['a looser bound', taking({ ...string, minLength: 2 }), taking({ ...string, minLength: 1 })],
    [
      'a new optional field',
      taking(object({ a: string })),
      taking(object({ a: string, b: string }, ['a'])),
    ],
    [
      'a new result field',
      giving(object({ a: string })),
      giving({ allOf: [object({ a: string }), object({ b: string })] }),
    ],
    ['a narrower result', giving(number), giving(integer)],
    ['a result that gains a type', {}, giving(string)],
  ])('%s', (_, before, after) => {
    expect(changes(before, after)).toEqual([]);
  });
});
