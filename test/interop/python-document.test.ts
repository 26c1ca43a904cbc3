import { Type } from 'class-transformer';
import { IsArray, IsBoolean, IsIn, IsInt, IsOptional, IsString } from 'class-validator';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { startApp } from '../support/app.js';
import { expectValidDocument } from '../support/openapi.js';
import { forward, mount } from './python-proxy.js';

/** A kind of field: its zod schema, its decorators in a DTO, and a value for it. */
interface Kind {
  schema: z.ZodType;
  decorate: (each: boolean) => PropertyDecorator[];
  value: unknown;
  isList?: boolean;
}

const SCALARS: Kind[] = [
  { schema: z.string().min(1), decorate: (each) => [IsString({ each })], value: 'a' },
  { schema: z.int(), decorate: (each) => [IsInt({ each })], value: 7 },
  { schema: z.boolean(), decorate: (each) => [IsBoolean({ each })], value: true },
  { schema: z.enum(['x', 'y']), decorate: (each) => [IsIn(['x', 'y'], { each })], value: 'y' },
  { schema: z.literal([1, 2]), decorate: (each) => [IsIn([1, 2], { each })], value: 2 },
];
const EITHER: Kind = {
  schema: z.union([z.string(), z.int()]),
  decorate: () => [IsIn(['x', 3])],
  value: 3,
};

const listOf = ({ schema, decorate, value }: Kind): Kind => ({
  schema: z.array(schema),
  decorate: () => [IsArray(), ...decorate(true)],
  value: [value],
});

let models = 0;
function modelOf([fields, isNamed]: [[Kind, string, boolean][], boolean]): Kind & { type: any } {
  const type = Object.defineProperty(class {}, 'name', { value: `Model${++models}` });
  const [shape, value] = [{}, {}];
  fields.forEach(([kind, how, isGiven], index) => {
    const name = `field${index}`;
    shape[name] =
      how === 'required'
        ? kind.schema
        : kind.schema[how](...(how === 'default' ? [kind.schema.parse(kind.value)] : []));
    for (const decorator of [
      ...kind.decorate(false),
      ...(how === 'required' ? [] : [IsOptional()]),
    ])
      decorator(type.prototype, name);
    if (isGiven || how === 'required' || how === 'nullable') value[name] = kind.value;
  });
  const schema = isNamed ? z.object(shape).meta({ id: `Named${models}` }) : z.object(shape);
  return { type, schema, value, decorate: () => [Type(() => type)] };
}

const { model } = fc.letrec<any>((tie) => ({
  item: fc.oneof({ maxDepth: 2 }, fc.constantFrom(...SCALARS), tie('model')),
  field: fc.oneof(tie('item'), tie('item').map(listOf), fc.constant(EITHER)),
  model: fc
    .tuple(
      fc.array(
        fc.tuple(
          tie('field'),
          fc.constantFrom('required', 'optional', 'nullable', 'nullish', 'default'),
          fc.boolean(),
        ),
        { minLength: 1, maxLength: 4 },
      ),
      fc.boolean(),
    )
    .map(modelOf),
}));
const parameter = fc
  .tuple(fc.constantFrom(...SCALARS), fc.constantFrom('optional', 'nullable', 'nullish'))
  .map(([{ schema }, how]) => schema[how]());

/** Python cannot tell `null` from left out, and a DTO's `@IsOptional()` need not either. */
const withoutNulls = (value) => JSON.parse(JSON.stringify(value, (_, item) => item ?? undefined));

test("Python's proxy mounts any schema or DTO, and the handler gets what it would without it", async () => {
  const { api, send, data } = await startApp({ plugins: [] });
  await fc.assert(
    fc.asyncProperty(
      model,
      parameter,
      fc.boolean(),
      async ({ schema, type, value }: any, limit, isDto) => {
        const args = {
          model: isDto ? { type } : { schema },
          limit: { schema: limit, optional: true },
        };
        const remove = api.register(
          { path: '/echo', methods: ['POST'], args },
          ({ model }) => model,
        );
        try {
          const document = (await send('/api/v1/openapi.json')).body;
          mount(document);
          const body = document.paths['/api/v1/echo'].post.requestBody.content['application/json'];
          const [direct, proxied] = await Promise.all(
            [value, forward(document, body.schema, value)].map((json) =>
              data('/api/v1/echo', { json }),
            ),
          );
          expect(withoutNulls(proxied)).toEqual(withoutNulls(direct));
        } finally {
          remove();
        }
      },
    ),
  );
});

test('a field that is left out behind Python is absent, and null for a required one is refused', async () => {
  const { api, send, data, status } = await startApp({ plugins: [] });
  const schema = z.object({
    id: z.int(),
    age: z.coerce.number().optional(),
    note: z.string().nullable(),
  });
  api.register(
    { path: '/echo', methods: ['POST'], args: { model: { schema } } },
    ({ model }) => model,
  );
  expect(await data('/api/v1/echo', { json: { id: 1, age: null, note: null } })).toEqual({
    id: 1,
    note: null,
  });
  expect(await status('/api/v1/echo', { json: { id: null, note: null } })).toBe(422);
  await expectValidDocument((await send('/api/v1/openapi.json')).body);
});

test('a schema is named by its id or title, else by its operation, whatever other APIs there are', async () => {
  const Address = z.object({ city: z.string() }).meta({ id: 'Address' });
  const Shared = z.object({ home: Address });
  const DEFINITIONS = [
    { path: '/users/{id}', args: { id: { type: Number } }, returns: Shared },
    { path: '/users', methods: ['POST'], args: { model: { schema: Shared } }, returns: Shared },
    {
      path: '/users',
      methods: ['PUT'],
      args: { model: { schema: z.array(Address) } },
      returns: Address,
    },
    { path: '/订单', returns: z.object({ work: Address }).meta({ title: 'An order' }) },
    { path: '/发票', returns: z.object({}) },
    { path: '/reports', returns: z.object({}).meta({ title: '报告' }) },
  ];
  const schemasOf = async (definitions) => {
    const { api, send } = await startApp({ plugins: [] });
    for (const definition of definitions) api.register(definition, () => null);
    return (await send('/api/v1/openapi.json')).body.components.schemas;
  };
  const schemas = await schemasOf(DEFINITIONS);
  expect(Object.keys(schemas).sort()).toEqual([
    'Address',
    'AddressOutput',
    'An_orderOutput',
    'FramexError',
    'GetU53d1U7968Output',
    'GetUsersByIdOutput',
    'PostUsersModel',
    'PostUsersOutput',
    'PutUsersBody',
    'U62a5U544aOutput',
  ]);
  expect(await schemasOf(DEFINITIONS.toReversed())).toEqual(schemas);
});
