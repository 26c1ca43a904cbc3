import { isDeepStrictEqual } from 'node:util';
import { Exclude, Expose, Transform, Type } from 'class-transformer';
import { Allow, IsBoolean, IsInt, IsOptional, IsString } from 'class-validator';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PATCHES, ShapeReader, toPlain, toPlainInput, withUntypedCopied } from '#schema';
import { PluginApiError } from '../errors/plugin-api-error.js';
import { untypedArguments } from './arguments.js';
import { createBinder } from './create-binder.js';

class Node {
  @IsInt() id!: number;
  @IsOptional() @IsString({ each: true }) tags?: string[];
  @IsBoolean() open: boolean = false;
  @Type(() => Node) children: Node[] = [];
}

const binderOf = (type: any, place: 'query' | 'body') =>
  createBinder([{ name: 'x', in: place, required: true, shape: new ShapeReader().ofType(type) }]);

async function attempt(bind: ReturnType<typeof createBinder>, x: unknown) {
  try {
    return (await bind({ x })).x as any;
  } catch (error) {
    expect([error instanceof PluginApiError, error.status, error.data.detail.length > 0]).toEqual([
      true,
      422,
      true,
    ]);
    return undefined;
  }
}

test('a number, a boolean and a date survive being written as text', async () => {
  const numbers = fc.double({ noNaN: true, min: -9e15, max: 9e15 }).map((value) => value + 0);
  const dates = fc.date({
    noInvalidDate: true,
    min: new Date('0001-01-01'),
    max: new Date('9999-01-01'),
  });
  await fc.assert(
    fc.asyncProperty(numbers, fc.boolean(), dates, async (number, flag, date) => {
      const bound = [
        await attempt(binderOf(Number, 'query'), String(number)),
        await attempt(binderOf(Boolean, 'query'), String(flag)),
        await attempt(binderOf(Date, 'query'), date.toISOString()),
      ];
      expect(bound).toEqual([number, flag, date]);
    }),
  );
});

test('any text is a finite number or a 422', async () => {
  const bind = binderOf(Number, 'query');
  await fc.assert(
    fc.asyncProperty(fc.string({ unit: fc.constantFrom(...'019e.+- x') }), async (text) => {
      const value = await attempt(bind, text);
      if (value !== undefined)
        expect([Number.isFinite(value), value, /\d/.test(text)]).toEqual([
          true,
          Number(text),
          true,
        ]);
    }),
  );
});

test('any JSON is a whole DTO or a 422', async () => {
  const bind = binderOf(Node, 'body');
  const junk = fc.oneof(
    { weight: 9, arbitrary: fc.constant({}) },
    fc.dictionary(
      fc.constantFrom('id', 'tags', 'open', 'children', '__proto__', 'constructor'),
      fc.jsonValue({ maxDepth: 2 }),
    ),
  );
  const { node } = fc.letrec((tie) => ({
    node: fc
      .tuple(
        fc.integer(),
        fc.oneof({ maxDepth: 2 }, fc.constant([]), fc.array(tie('node'), { maxLength: 2 })),
        junk,
      )
      .map(([id, children, rest]) => ({ id, children, ...rest })),
  }));
  const isWhole = (value: any) =>
    value instanceof Node &&
    Object.keys(value).join() === 'id,tags,open,children' &&
    Number.isInteger(value.id) &&
    typeof value.open === 'boolean' &&
    (value.tags ?? []).every((tag) => typeof tag === 'string') &&
    value.children.every(isWhole);
  const outcomes = new Set();
  await fc.assert(
    fc.asyncProperty(
      node,
      async (input) =>
        void outcomes.add(await attempt(bind, input).then((value) => value && isWhole(value))),
    ),
  );
  expect(outcomes).toEqual(new Set([true, undefined]));
});

test('a plain copy is what JSON would carry', () => {
  const anything = fc.anything({
    withDate: true,
    withBoxedValues: true,
    withNullPrototype: true,
    withSparseArray: true,
  });
  fc.assert(
    fc.property(
      anything,
      (value) => void expect(JSON.stringify(toPlain(value))).toBe(JSON.stringify(value) ?? 'null'),
    ),
  );
});

test('@Exclude holds on a plain row under @Type, and past toJSON', () => {
  class User {
    @Exclude() password = 'p';
    id = 1;
  }
  class Entity extends User {
    toJSON() {
      return { ...this };
    }
  }
  class Page {
    @Type(() => User) users = [{ id: 2, password: 'p' }];
    entity = new Entity();
  }
  expect(toPlain(new Page())).toEqual({ users: [{ id: 2 }], entity: { id: 1 } });
});

test('an instance that is sent on has its exposed names, and all its fields', () => {
  class Login {
    @Expose({ name: 'user_name' }) name = 'ada';
    @Exclude({ toPlainOnly: true }) pin = 1n;
  }
  expect([toPlainInput(new Login(), 'request'), toPlainInput(new Login(), 'hooks')]).toEqual([
    { user_name: 'ada', pin: '1' },
    { name: 'ada', pin: '1' },
  ]);
});

test('of a transformed field, what a hook has set is converted, and what it left is kept', async () => {
  class Event {
    @Type(() => Date) @Transform(({ value }) => value.getUTCFullYear()) when!: Date;
  }
  const patched = (when: unknown) =>
    binderOf(Event, 'body')({ x: { when, [PATCHES]: { when: 2020 } } }, 'hooks');
  expect([await patched(2020), await patched('2024-01-01')]).toEqual([
    { x: { when: 2020 } },
    { x: { when: new Date('2024-01-01') } },
  ]);
  expect(() => patched('banana')).toThrow('ISO 8601');
});

test('a nested DTO is required, though it has only @Type', async () => {
  class Post {
    @Type(() => Node) root!: Node;
  }
  for (const x of [{}, { root: null }])
    expect(await attempt(binderOf(Post, 'body'), x)).toBeUndefined();
});

test('a value is bound in this process as it is after its way to a replica', async () => {
  class Price {
    toJSON() {
      return '4.50';
    }
  }
  const values = {
    bigint: 10n,
    long: 2n ** 64n,
    inside: { id: 10n, tags: [new URL('http://a/')] },
    list: [1n, new Price()],
    url: new URL('http://a/'),
    price: new Price(),
    boxed: new String('10'),
    bytes: new Uint8Array([1]).buffer,
    view: new DataView(new ArrayBuffer(1)),
    floats: new Float32Array([1, 2]),
    keys: () => new Map([['a', 1]]).keys(),
    set: new Set([1]),
  };
  const scalars = ['string', 'number', 'integer', 'boolean', 'date', 'buffer', 'object', 'any'];
  const shapes = [
    ...scalars.flatMap((kind) => [{ kind }, { kind: 'array', item: { kind } }]),
    { kind: 'enum', values: [10, '4.50'] },
    new ShapeReader().ofType(Node),
  ];
  const differing = [];
  for (const shape of shapes) {
    const bind = createBinder([{ name: 'x', in: 'body', required: true, shape }]);
    for (const [name, value] of Object.entries(values)) {
      const make = typeof value === 'function' ? value : () => value;
      const here = await attempt(bind, make()).catch(() => 'crashed');
      if (!isDeepStrictEqual(here, await attempt(bind, toPlainInput(make(), 'request'))))
        differing.push(`${name} as ${shape.kind} ${shape.item?.kind ?? ''}`);
    }
  }
  expect(differing).toEqual([]);
});

test('an instance has the same fields here as after its way to a replica, wherever it is given', async () => {
  class Login {
    @Expose({ name: 'user_name' }) @IsString() name!: string;
    @Exclude({ toPlainOnly: true }) @IsString() password!: string;
  }
  class Loose {
    @IsString() kind!: string;
    @Allow() value: unknown;
  }
  class Strict {
    @IsString() kind!: string;
    @Type(() => Login) value!: Login;
  }
  const subTypes = [
    { name: 'loose', value: Loose },
    { name: 'strict', value: Strict },
  ];
  class Tree {
    @IsOptional() @Type(() => Login) login?: Login;
    @IsOptional() @Expose({ name: 'any_json' }) any?: unknown;
    @IsOptional() list?: unknown[];
    @IsOptional() @Transform(({ value }) => value?.password) transformed?: unknown;
    @IsOptional() @Type(() => Loose) byName?: Map<string, Loose>;
    @IsOptional()
    @Type(() => Object, { discriminator: { property: 'kind', subTypes } })
    either?: Loose | Strict;
    @IsOptional() @Type(() => Tree) children?: Tree[];
  }
  const login = Object.assign(new Login(), { name: 'ada', password: 'secret' });
  const holders = [login, [login], { login }, new Set([login]), new Map([['a', login]]), 1, null];
  const loose = fc.record({ kind: fc.constant('loose'), value: fc.constantFrom(...holders) });
  const { tree } = fc.letrec((tie) => ({
    tree: fc
      .tuple(
        fc.boolean(),
        fc.record(
          {
            login: fc.constant(login),
            any: fc.constantFrom(...holders),
            list: fc.constantFrom([login], new Set([login])),
            transformed: fc.constant(login),
            byName: loose.chain((a) => fc.constantFrom({ a }, new Map([['a', a]]))),
            either: fc.oneof(loose, fc.constant({ kind: 'strict', value: login })),
            children: fc.array(tie('tree'), { maxLength: 2 }),
          },
          { requiredKeys: [] },
        ),
      )
      .map(([isInstance, fields]) => Object.assign(isInstance ? new Tree() : {}, fields)),
  }));
  const parameters = [
    { name: 'x', in: 'args', required: true, shape: new ShapeReader().ofType(Tree) },
  ];
  const bind = createBinder(parameters);
  const untyped = JSON.parse(JSON.stringify(untypedArguments(parameters)));
  await fc.assert(
    fc.asyncProperty(tree, async (x) => {
      const sent = toPlainInput(withUntypedCopied({ x }, untyped), 'request');
      expect(await bind(sent)).toEqual(await bind({ x }));
    }),
  );

  const ring = new Tree();
  ring.children = [ring, ring];
  expect(() => withUntypedCopied({ x: ring }, untyped)).toThrow('contains itself');
});
