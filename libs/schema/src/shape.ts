import { Stream } from 'node:stream';
import { StreamableFile } from '@nestjs/common';
import type { TransformFnParams, TypeHelpOptions } from 'class-transformer';
import type { Condition, Rule } from './internals/validator.js';
import type { JsonSchema } from './json-schema.js';
import type { ClassChecks } from './rules/class-checks.js';
import type { StandardSchema } from './standard/standard-schema.js';

export type DtoClass = new () => object;

export type ScalarKind =
  'string' | 'number' | 'integer' | 'boolean' | 'date' | 'buffer' | 'object' | 'any';

/** What a value must look like. Worked out once at boot; binders and schemas are made from it. */
export type Shape =
  | {
      readonly kind: ScalarKind;
      /** `@Type` asks for it, so more converts. */ readonly asked?: boolean;
    }
  | { readonly kind: 'enum'; readonly values: readonly (string | number)[] }
  | ListShape
  | { readonly kind: 'map'; readonly item: Shape }
  | UnionShape
  /** `@Type` with a function that looks at the input. */
  | { readonly kind: 'chosen'; readonly choose: (options: TypeHelpOptions) => Shape }
  | SchemaShape
  | DtoShape;

export interface ListShape {
  readonly kind: 'array';
  readonly item: Shape;
  /** A `Set`, or a subclass of it or of `Array`, to fill in place of an array. */
  readonly into?: new () => unknown[] | Set<unknown>;
  /** One value may stand for the list, as for `string | string[]`. */
  readonly orItem?: boolean;
  /** Nothing says that it is a list, so docs and queries take it for one value. */
  readonly presumedItem?: boolean;
  /** An item may be a list again: reflection does not tell `Cell[]` from `Cell[][]`. */
  readonly nests?: boolean;
}

export interface UnionShape {
  readonly kind: 'union';
  readonly tag: string;
  readonly variants: Map<unknown, DtoShape>;
  /** For any other tag. */
  readonly base?: DtoShape;
}

/** A Standard Schema, which checks and converts the value by itself. */
export interface SchemaShape {
  readonly kind: 'schema';
  readonly schema: StandardSchema;
  /** That of the class whose static `schema` it is. */
  readonly name?: string;
  /** What it takes. None if its library cannot say. */
  readonly input?: JsonSchema;
}

export interface DtoShape {
  readonly kind: 'dto';
  readonly type: DtoClass;
  /** What input may set. */
  readonly fields: Field[];
  readonly checks: ClassChecks;
}

export interface Field {
  readonly property: string;
  /** The key in the input, which `@Expose({ name })` may change. */
  readonly name: string;
  /** A second key that sets it. */
  readonly alias?: string;
  readonly shape: Shape;
  /** As the docs say. */
  readonly required: boolean;
  /** It is refused if absent, whatever a validator or a transform of the user's would say. */
  readonly surelyRequired: boolean;
  readonly nullable: boolean;
  /** It has `@IsOptional()`. */
  readonly optional: boolean;
  readonly initial: unknown;
  readonly rules: Rule[];
  /** Those of `@ValidateIf`. While one is false, the field takes anything. */
  readonly conditions: readonly Condition[];
  readonly transforms: ((params: TransformFnParams) => unknown)[];
  /** It has `@Expose`, so its transforms run even if the input lacks it. */
  readonly computed: boolean;
  /** It has some decorator, so its TypeScript type is known. */
  readonly decorated: boolean;
  /** It is a setter of the class. */
  readonly accessor: boolean;
  /** Whether `@Type` is there, in which case conversion comes before `@Transform`. */
  readonly typed: boolean;
  /** Its TypeScript type is not known at run time, as that of a union or a `Record` is not. */
  readonly opaque: boolean;
  /** The options of `@ApiProperty`. */
  readonly documentation?: Record<string, unknown>;
}

/** A class or a built-in constructor such as `String`; in brackets, an array of it. */
export type ValueType = (abstract new (...args: never[]) => unknown) | readonly [ValueType];

export const ANY: Shape = { kind: 'any' };

const BUILT_IN = new Map<unknown, Shape>([
  [String, { kind: 'string' }],
  [Number, { kind: 'number' }],
  [Boolean, { kind: 'boolean' }],
  [Date, { kind: 'date' }],
  [Buffer, { kind: 'buffer' }],
  [Object, ANY],
  [Array, { kind: 'array', item: ANY }],
]);

export function builtInShape(type: unknown): Shape | undefined {
  return BUILT_IN.get(type);
}

/** Whether a class is one of those whose instances are sent as a file. */
export function isFileType(type: unknown): boolean {
  if (typeof type !== 'function' || !type.prototype) return false;
  const prototype = type.prototype as { [Symbol.toStringTag]?: string };
  return (
    [StreamableFile, Stream, Uint8Array].some(
      (base) => type === base || prototype instanceof base,
    ) ||
    /^(ArrayBuffer|DataView|Blob|File|ReadableStream|Response)$/.test(
      prototype[Symbol.toStringTag] ?? '',
    )
  );
}

/** Reflection says `Object` for unions, interfaces and aliases, and nothing of an array's items. */
export function isOpaque(type: unknown): boolean {
  return (
    typeof type !== 'function' ||
    [Object, Array, Function, Promise, BigInt, Symbol].includes(type as never)
  );
}

/** The values of a TypeScript enum (less its reverse mapping) or of a list. */
export function enumValues(source: object): (string | number)[] {
  if (Array.isArray(source)) return source as (string | number)[];
  const members = source as Record<string, string | number>;
  return Object.values(members).filter(
    (value) =>
      typeof value === 'number' ||
      members[String(members[value])] !== value ||
      typeof members[value] !== 'number',
  );
}

export function itemOf(shape: Shape): Shape {
  return shape.kind === 'array' ? itemOf(shape.item) : shape;
}

/** Whether its values are objects that a class or a function of the user's describes. */
export function isNested(shape: Shape): boolean {
  return shape.kind === 'array' || shape.kind === 'map'
    ? isNested(shape.item)
    : ['dto', 'union', 'chosen'].includes(shape.kind);
}
