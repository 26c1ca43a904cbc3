import type { TransformFnParams } from 'class-transformer';
import type { Rule } from './internals/validator.js';

export type DtoClass = new () => object;

export type ScalarKind =
  'string' | 'number' | 'integer' | 'boolean' | 'date' | 'buffer' | 'object' | 'any';

/** What a value must look like. Worked out once at boot; binders and schemas are made from it. */
export type Shape =
  | { readonly kind: ScalarKind }
  | { readonly kind: 'enum'; readonly values: readonly (string | number)[] }
  | { readonly kind: 'array'; readonly item: Shape }
  | { readonly kind: 'union'; readonly tag: string; readonly variants: Map<string, DtoShape> }
  | DtoShape;

export interface DtoShape {
  readonly kind: 'dto';
  readonly type: DtoClass;
  readonly fields: Field[];
  /** Whether class-validator has anything to check. */
  readonly hasRules: boolean;
}

export interface Field {
  readonly property: string;
  /** The key in the input, which `@Expose({ name })` may change. */
  readonly name: string;
  readonly shape: Shape;
  readonly required: boolean;
  readonly nullable: boolean;
  readonly initial: unknown;
  readonly rules: Rule[];
  readonly transforms: ((params: TransformFnParams) => unknown)[];
  /** Whether `@Type` is there, in which case conversion comes before `@Transform`. */
  readonly typed: boolean;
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
