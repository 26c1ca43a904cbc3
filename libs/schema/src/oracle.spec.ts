// Random DTO classes and inputs, through FrameX and through the two libraries as Nest's ValidationPipe runs them.
import * as ct from 'class-transformer';
import * as cv from 'class-validator';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Conversion } from './conversion.js';
import { transformerMetadata } from './internals/transformer-metadata.js';
import { ShapeReader } from './shape-reader.js';

enum Colour {
  Red = 'red',
  Blue = 'blue',
}
class Labels extends Array {}

@cv.ValidatorConstraint({ name: 'free', async: true })
class Free {
  validate = async (value) => value !== 'taken';
  defaultMessage = () => '$value is taken';
}
const IsEvenOrAbsent = () =>
  cv.ValidateBy({
    name: 'even',
    validator: {
      validate: (value) => value === undefined || (typeof value === 'number' && value % 2 === 0),
    },
  });

/** A field as a user would write it: its TypeScript type, its decorators, and values that should and should not pass. */
interface Kind {
  type: unknown;
  decorators: PropertyDecorator[];
  good: fc.Arbitrary<unknown>;
  bad: fc.Arbitrary<unknown>;
  initial?: () => unknown;
}
const kind = (type, decorators, good: unknown[], bad: unknown[], initial?): Kind => ({
  type,
  decorators,
  good: fc.constantFrom(...good),
  bad: fc.constantFrom(...bad),
  initial,
});
const each = { each: true };
const trim = ct.Transform(({ value }) => (typeof value === 'string' ? value.trim() : value));
const ISO = '2024-05-06T07:08:09.000Z';

// The values leave out the differences that the manual lists, each of which has a test of its own.
const SCALARS = [
  () =>
    kind(
      String,
      [cv.IsString(), cv.MinLength(2, { message: '$property: "$value" has under $constraint1' })],
      ['ab', 'héllo'],
      ['a', 1, [], {}],
      () => 'default',
    ),
  () => kind(String, [cv.IsEmail(), cv.IsDefined()], ['a@example.com'], ['a', 7, true]),
  () => kind(String, [trim, cv.IsNotEmpty(), cv.IsString()], [' a '], ['  ', 1]),
  () => kind(String, [cv.IsString(), cv.Validate(Free)], ['free'], ['taken', 1]),
  () =>
    kind(
      String,
      [ct.Type(() => String), cv.IsString(), cv.MaxLength(4)],
      ['a', 12, true],
      ['abcde', 123456],
    ),
  () => kind(String, [cv.IsEnum(Colour)], ['red', 'blue'], ['Red', 0]),
  () => kind(String, [cv.IsEmpty()], [undefined, null, ''], ['a']),
  () =>
    kind(
      Object,
      [cv.NotEquals('root'), cv.IsNotIn([1])],
      [undefined, null, 'a', { b: [1] }],
      ['root', 1],
    ),
  () => kind(Object, [cv.IsIn([1, 'a', null])], [1, 'a', null], [2, [], 'b']),
  () => kind(Object, [cv.IsObject(), cv.IsNotEmptyObject()], [{ a: { b: 1 } }], [{}, [], 'a']),
  () =>
    kind(
      Object,
      [cv.Allow(), ct.Transform(({ value }) => value?.length, { toPlainOnly: true })],
      ['abc', [1]],
      [null],
    ),
  () => kind(Number, [cv.IsInt(), cv.Min(0), cv.Max(9)], [0, 9], [-1, 10, 1.5, 'a', true], () => 5),
  () =>
    kind(
      Number,
      [ct.Type(() => Number), cv.IsNumber({ maxDecimalPlaces: 1 }), cv.IsPositive()],
      [1.5, '2.5'],
      [1.25, '-1', 'a', {}],
    ),
  () => kind(Number, [cv.IsNumberString()], ['12', '12345678901234567890'], [12, 'a']),
  () => kind(Number, [IsEvenOrAbsent()], [undefined, 2], [3, null]),
  () =>
    kind(
      Number,
      [ct.Type(() => Number), ct.Transform(({ value }) => (value ?? 1) * 100), cv.IsInt()],
      [2, '3', null],
      [0.001],
    ),
  () => kind(Boolean, [cv.IsBoolean()], [true, false], ['maybe', 2], () => false),
  () => kind(Boolean, [cv.IsBooleanString()], ['true', '0'], [true, 'yes']),
  () =>
    kind(
      Date,
      [ct.Type(() => Date), cv.IsDate(), cv.MinDate(new Date(0))],
      [ISO, '2024-05-06', 1714979289000],
      ['never', '1969-01-01'],
    ),
  () => kind(Date, [ct.Type(), cv.IsDate()], [ISO], ['never']),
  () => kind(Date, [cv.IsDateString()], [ISO, '2024-W01'], ['never', 1]),
  () => kind(Buffer, [ct.Type(() => Buffer), cv.IsInstance(Buffer)], ['bytes'], [null]),
  () =>
    kind(
      URL,
      [
        ct.Type(() => URL),
        ct.Transform(({ value }) => (URL.canParse(value) ? new URL(value) : value)),
        cv.IsInstance(URL),
      ],
      ['https://example.com/'],
      ['nowhere'],
    ),
  () =>
    kind(
      Array,
      [cv.IsArray(), cv.IsInt(each), cv.ArrayUnique(), cv.ArrayMaxSize(3)],
      [[], [1, 2]],
      [[1, 1], [1, 'a'], [1, 2, 3, 4], 1, [[1]]],
      () => [7],
    ),
  () =>
    kind(
      Array,
      [cv.IsArray(), cv.IsString(each), cv.Validate(Free, each)],
      [['a', 'b']],
      [
        ['a', 'taken'],
        ['taken', 1],
      ],
    ),
  () =>
    kind(
      Array,
      [cv.IsArray(), cv.ArrayUnique((item) => item.id)],
      [[{ id: 1 }, { id: 2 }, null]],
      [[{ id: 1 }, { id: 1 }]],
    ),
  () =>
    kind(
      Array,
      [ct.Type(() => Number), cv.IsArray(), cv.IsArray(each)],
      [[[1, '2'], []]],
      [[1], 1],
    ),
  () =>
    kind(
      Array,
      [
        ct.Type(() => String),
        ct.Transform(({ value }) => (typeof value === 'string' ? value.split(',') : value)),
        cv.IsArray(),
      ],
      ['a,b', ['a']],
      [null],
    ),
  () => kind(Object, [cv.IsEnum(Colour, each)], ['red', ['red', 'blue']], ['green', ['red', 1]]),
  () =>
    kind(
      Set,
      [ct.Type(() => Number), cv.IsInstance(Set), cv.IsInt(each)],
      [[1, '2', 1]],
      [[1.5], 1],
    ),
  () =>
    kind(
      Labels,
      [ct.Type(() => String), cv.IsArray(), cv.Length(1, 2, each)],
      [['a']],
      [['abc'], 'a'],
    ),
  () =>
    kind(
      Map,
      [ct.Type(() => Number), cv.IsInstance(Map), cv.Min(1, each)],
      [{ a: 1, b: '2' }, {}],
      [{ a: 0 }, 1],
    ),
];

interface Model {
  type: any;
  input: fc.Arbitrary<any>;
}

function nested(how: number, [one, other]: Model[]): Kind {
  const typed = [ct.Type(() => one.type), cv.ValidateNested(each), cv.IsDefined()];
  const list = fc.array(one.input, { maxLength: 2 });
  const subTypes = [
    { name: 'one', value: one.type },
    { name: 2, value: other.type },
  ] as any;
  const tagged = fc.oneof(
    one.input.map((value) => ({ ...value, tag: 'one' })),
    other.input.map((value) => ({ ...value, tag: 2 })),
  );
  const isFirst = ({ object }: any) => object.switch === true;
  const kinds: [unknown, PropertyDecorator[], fc.Arbitrary<unknown>, unknown[]][] = [
    [
      one.type,
      [ct.Type(() => one.type), cv.ValidateNested(), cv.IsDefined(), cv.IsObject()],
      one.input,
      ['a', 1, []],
    ],
    [
      Array,
      [...typed, cv.IsArray()],
      fc.oneof(list, fc.array(list, { maxLength: 2 })),
      [[1], [null], 'a'],
    ],
    [Set, [...typed, cv.IsInstance(Set)], list, [['a']]],
    [
      Map,
      [...typed, cv.IsInstance(Map)],
      fc.dictionary(fc.constantFrom('x', 'y'), one.input, { noNullPrototype: true }),
      [{ x: 1 }],
    ],
    [Object, typed, fc.oneof(one.input, list), [true]],
    [
      Array,
      [
        ...typed,
        cv.IsArray(),
        ct.Transform(({ value }) => (Array.isArray(value) ? value.slice(1) : value)),
      ],
      list,
      ['a'],
    ],
    [
      Object,
      [
        ct.Type((options) => (isFirst(options) ? one.type : other.type)),
        cv.ValidateNested(),
        cv.IsDefined(),
      ],
      fc.tuple(one.input, other.input).map((both) => ({ chosen: both })),
      [1],
    ],
    [
      Object,
      [
        ct.Type(() => one.type, {
          discriminator: { property: 'tag', subTypes },
          keepDiscriminatorProperty: true,
        }),
        cv.ValidateNested(),
        cv.IsDefined(),
      ],
      fc.oneof(tagged, one.input),
      [1],
    ],
  ];
  const [type, decorators, good, bad] = kinds[how % kinds.length];
  return { type, decorators, good, bad: fc.constantFrom(...bad) };
}

const MODIFIERS = [
  'none',
  'none',
  'optional',
  'default',
  'renamed',
  'conditional',
  'inherited',
  'accessor',
  'excluded',
  'grouped',
] as const;

const { plan } = fc.letrec((tie) => ({
  plan: fc.array(
    fc.record({
      modifier: fc.constantFrom(...MODIFIERS),
      of: fc.oneof(
        { maxDepth: 2 },
        { weight: 3, arbitrary: fc.nat(SCALARS.length - 1) },
        fc.tuple(fc.nat(), tie('plan'), tie('plan')),
      ),
    }),
    { minLength: 1, maxLength: 3 },
  ),
}));

function build(fields: any): Model {
  const defaults: Record<string, () => unknown> = {};
  class Base {}
  class Dto extends Base {
    constructor() {
      super();
      for (const [name, make] of Object.entries(defaults)) this[name] = make();
    }
  }
  cv.Allow()(Dto.prototype, 'switch');
  const inputs: Record<string, fc.Arbitrary<unknown>> = { switch: fc.boolean() };

  fields.forEach(({ modifier, of }, index) => {
    const name = `field${index}`;
    const { type, decorators, good, bad, initial } =
      typeof of === 'number' ? SCALARS[of]() : nested(of[0], [build(of[1]), build(of[2])]);
    const added = {
      optional: [cv.IsOptional()],
      renamed: [ct.Expose({ name: `${name}_in` })],
      conditional: [cv.ValidateIf((object) => object.switch)],
      excluded: [ct.Exclude(), cv.IsOptional()],
      grouped: [ct.Expose({ groups: ['admin'] }), cv.IsOptional()],
    }[modifier];
    const { prototype } = modifier === 'inherited' ? Base : Dto;
    if (modifier === 'default' && initial) defaults[name] = initial;
    if (modifier === 'accessor') {
      const get = function (this: any) {
        return this[`_${name}`];
      };
      Object.defineProperty(prototype, name, {
        get,
        set(value) {
          this[`_${name}`] = value;
        },
      });
    }
    Reflect.defineMetadata('design:type', type, prototype, name);
    for (const decorate of [...decorators, ...(added ?? [])]) decorate(prototype, name);
    inputs[modifier === 'renamed' ? `${name}_in` : name] = fc.oneof(
      { weight: 10, arbitrary: good },
      bad,
      fc.constantFrom(undefined, null),
    );
  });

  const choose = (input: any) =>
    Object.fromEntries(
      Object.entries<any>(input).map(([name, value]) => [
        name,
        value?.chosen ? value.chosen[input.switch ? 0 : 1] : value,
      ]),
    );
  return { type: Dto, input: fc.record(inputs).map(choose) };
}

/** Comparable, with its classes. */
function describe(value: any): unknown {
  if (value instanceof Date || value instanceof URL || Buffer.isBuffer(value))
    return `${value.constructor.name} ${JSON.stringify(value)}`;
  if (typeof value !== 'object' || value === null) return value;
  const entries =
    value instanceof Map || value instanceof Set
      ? [...value.entries()].map(([key, item], index) => [value instanceof Map ? key : index, item])
      : Object.entries(value);
  return {
    class: value.constructor,
    ...Object.fromEntries(
      entries.filter(([, item]) => item !== undefined).map(([key, item]) => [key, describe(item)]),
    ),
  };
}

async function ours(type: any, input: unknown) {
  const conversion = new Conversion();
  const instance = conversion.convertAt([], new ShapeReader().ofDto(type), input, false);
  await conversion.rules.settle();
  return { instance, issues: conversion.issues.list };
}

/** Both libraries look through every class that they have ever seen, which would make a long run quadratic. */
function forgetClasses() {
  const storage: any = cv.getMetadataStorage();
  storage.validationMetadatas.clear();
  for (const type of storage.constraintMetadatas.keys())
    if (type !== Free) storage.constraintMetadatas.delete(type);
  transformerMetadata.clear();
}

const messagesOf = (errors: cv.ValidationError[]): string[] =>
  errors.flatMap(({ constraints = {}, children = [] }) => [
    ...Object.values(constraints),
    ...messagesOf(children),
  ]);

test('FrameX and the libraries give the same verdict, the same instance and the same messages', async () => {
  const verdicts = { passed: 0, refused: 0 };
  const cases = plan
    .map(build)
    .chain(({ type, input }) =>
      fc.array(input, { minLength: 5, maxLength: 5 }).map((inputs) => ({ type, inputs })),
    );
  await fc.assert(
    fc
      .asyncProperty(cases, async ({ type, inputs }) => {
        for (const text of inputs.map((input) => JSON.stringify(input))) {
          const theirs = ct.plainToInstance(type, JSON.parse(text)) as object;
          const errors = await cv.validate(theirs, { forbidUnknownValues: false });
          const { instance, issues } = await ours(type, JSON.parse(text));

          expect([text, issues.length > 0], JSON.stringify([issues, messagesOf(errors)])).toEqual([
            text,
            errors.length > 0,
          ]);
          verdicts[errors.length ? 'refused' : 'passed']++;
          if (!errors.length && !isGarbled(theirs))
            expect(describe(instance), text).toEqual(describe(theirs));
          const byRule = issues.filter(
            ({ type }) => !/^(missing|enum|value_error|\w+_(type|parsing))$/.test(type),
          );
          // Of two rules of one name on a field, the library keeps the last message alone.
          const last = new Map(byRule.map(({ loc, type, msg }) => [`${loc} ${type}`, msg]));
          expect(messagesOf(errors), text).toEqual(expect.arrayContaining([...last.values()]));
        }
      })
      .afterEach(forgetClasses),
  );
  expect(Math.min(verdicts.passed, verdicts.refused)).toBeGreaterThan(200);
});

/** Under a false `@ValidateIf`, the library keeps the NaN or the invalid Date of a failed `@Type`. FrameX keeps the input. */
function isGarbled(value: any): boolean {
  if (typeof value === 'number' || value instanceof Date) return Number.isNaN(Number(value));
  return (
    typeof value === 'object' &&
    value !== null &&
    [...(value.values?.() ?? Object.values(value))].some(isGarbled)
  );
}
