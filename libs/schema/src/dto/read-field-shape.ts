import type { TypeHelpOptions, TypeMetadata } from 'class-transformer';
import { BootError } from '#common';
import { typeMetadataOf } from '../internals/transformer-metadata.js';
import { roleOfRule, type Rule, rulesOf } from '../internals/validator.js';
import { kindOfRules, standingRules } from '../rules/rule-kinds.js';
import {
  ANY,
  builtInShape,
  type DtoClass,
  type DtoShape,
  enumValues,
  isNested,
  isOpaque,
  type ListShape,
  type ScalarKind,
  type Shape,
  type ValueType,
} from '../shape.js';

/** Gives the shapes of the classes and values that a field refers to. */
export interface Shapes {
  readonly isForResults: boolean;
  ofType(type: ValueType): Shape;
  ofValue(value: unknown): Shape;
  ofDto(type: DtoClass): DtoShape;
}

interface FieldFacts {
  readonly type: DtoClass;
  readonly property: string;
  readonly initial: unknown;
  readonly rules: Rule[];
  readonly transformed: boolean;
}

/** A field's shape, by what is most certain first: `@Type`, its rules, its TypeScript type, its default. */
export function readFieldShape(
  { type, property, initial, rules: all, transformed }: FieldFacts,
  shapes: Shapes,
): Shape {
  const reflected: unknown = Reflect.getMetadata('design:type', type.prototype as object, property);
  const rules = standingRules(all);
  const isValidatedNested = all.some((rule) => roleOfRule(rule) === 'nested');
  const metadata = typeMetadataOf(type, property);
  const ruled = kindOfRules(rules);
  const collection = [Array, Set, Map].find(
    (base) =>
      typeof reflected === 'function' &&
      (reflected === base || reflected.prototype instanceof base),
  );

  const isSurelyList =
    (collection !== undefined && collection !== Map) ||
    Array.isArray(initial) ||
    rules.some(({ name = '', each }) => !each && /^(isArray|array[A-Z])/.test(name));
  const hasEach = all.some((rule) => rule.each);
  const contained = (item: Shape): Shape => {
    if (collection === Map) return metadata ? { kind: 'map', item } : { kind: 'object' };
    // Reflection has nothing to say of `Item[] | null`, nor of a field that a mapped type has inherited.
    const mayBeList =
      metadata &&
      isOpaque(reflected) &&
      (!isNested(item) || isValidatedNested) &&
      rules.every(({ name }) => name === 'isDefined' || name === 'isNotEmpty');
    if (!isSurelyList && !hasEach)
      return mayBeList ? { kind: 'array', item, orItem: true, presumedItem: true } : item;
    return {
      kind: 'array',
      item,
      into:
        metadata && collection && reflected !== Array
          ? (reflected as ListShape['into'])
          : undefined,
      orItem: !isSurelyList,
      nests: isNested(item)
        ? isValidatedNested
        : metadata !== undefined && !rules.some((rule) => rule.each && rule.name !== 'isArray'),
    };
  };

  const declared = metadata && declaredShape(metadata, shapes);
  if (declared)
    return contained(
      declared.kind === 'number' && ruled === 'integer' && !transformed
        ? { kind: ruled }
        : declared,
    );

  const isClass = !collection && !isOpaque(reflected) && !builtInShape(reflected);
  if (!transformed && (isValidatedNested || (isClass && !ruled))) {
    if (shapes.isForResults)
      return contained(isClass ? resultShape(reflected as DtoClass, shapes) : ANY);
    throw new BootError(
      `${type.name}.${property} is a nested DTO with no @Type. Add @Type(() => ${isClass ? (reflected as DtoClass).name : 'ItsClass'}) from class-transformer.`,
    );
  }
  if (ruled) return contained({ kind: ruled });
  // swc reflects an imported enum as the enum itself, and an array's items not at all.
  const choices = rules.find((rule) => rule.name === 'isEnum')?.constraints[0] as
    object | undefined;
  if (choices && (collection ?? isOpaque(reflected)))
    return contained({ kind: 'enum', values: enumValues(choices) });
  if (isClass || (collection && reflected !== Array)) return contained(ANY);
  if (!isOpaque(reflected)) return shapes.ofType(reflected as ValueType);
  // A default says nothing certain about a union, whose validators decide.
  return initial === undefined || (reflected === Object && all.length)
    ? contained(ANY)
    : shapes.ofValue(initial);
}

/** Such as a Decimal, a class with `toJSON` is not sent as its fields. */
function resultShape(type: DtoClass, shapes: Shapes): Shape {
  return 'toJSON' in type.prototype || !canConstruct(type) ? ANY : shapes.ofType(type);
}

function declaredShape(
  { typeFunction, reflectedType, options }: Partial<TypeMetadata>,
  shapes: Shapes,
): Shape {
  const shapeOf = (type: unknown): Shape => {
    // Such as `URL`: class-transformer leaves text alone for a class, and a `@Transform` then makes the instance.
    if (typeof type !== 'function' || [Array, Set, Map].includes(type as never)) return ANY;
    const scalar = builtInShape(type);
    if (scalar) return { kind: scalar.kind as ScalarKind, asked: true };
    return canConstruct(type as DtoClass) ? shapes.ofType(type as ValueType) : ANY;
  };
  const choose = typeFunction ?? ((): unknown => reflectedType);
  const discriminator = options?.discriminator;
  const isChosen = readsOptions(choose);
  if (!discriminator) {
    if (!isChosen) return shapeOf(choose());
    const known = new Map<unknown, Shape>();
    return {
      kind: 'chosen',
      choose(given) {
        const type = choose(given);
        return known.get(type) ?? (known.set(type, shapeOf(type)).get(type) as Shape);
      },
    };
  }
  const base = isChosen ? ANY : shapeOf(choose());
  return {
    kind: 'union',
    tag: discriminator.property,
    variants: new Map(
      discriminator.subTypes.map(({ name, value }) => [name, shapes.ofDto(value as DtoClass)]),
    ),
    base: base.kind === 'dto' ? base : undefined,
  };
}

function readsOptions(choose: (options?: TypeHelpOptions) => unknown): boolean {
  if (choose.length) return true;
  let reads = false;
  try {
    // A parameter with a default is not counted in `length`.
    choose(new Proxy({} as TypeHelpOptions, { get: () => void (reads = true) }));
  } catch (error) {
    if (!reads) throw error;
  }
  return reads;
}

function canConstruct(type: DtoClass): boolean {
  try {
    new type();
    return true;
  } catch (error) {
    // A class with rules is meant as a DTO, and must not be passed over.
    if (rulesOf(type).length) throw error;
    return false;
  }
}
