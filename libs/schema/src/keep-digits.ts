import { isRecord } from '#common';
import { ANY, type Field, type Shape } from './shape.js';

/**
 * Where a shape takes any JSON, puts the text of each number that has lost digits in its place.
 * `exact` is the same input with such numbers as text. Elsewhere they stay, to be refused.
 */
export function keepDigits(
  shape: Shape,
  value: unknown,
  exact: unknown,
  rounded: ReadonlySet<number>,
): unknown {
  if (typeof value === 'number')
    // Middleware may have put the number there, and then `exact` has another.
    return shape.kind === 'any' && rounded.has(value) && Number(exact) === value
      ? String(exact)
      : value;
  if (!Array.isArray(value) && !isRecord(value)) return value;

  // Only what holds such a number is copied.
  let kept: object = value;
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
    const inner = shapeOfPart(shape, value, key);
    const given: unknown = Reflect.get(value, key);
    const part = inner
      ? keepDigits(inner, given, Reflect.get(Object(exact) as object, key), rounded)
      : given;
    if (Object.is(part, given)) continue;
    if (kept === value) kept = Array.isArray(value) ? [...(value as unknown[])] : { ...value };
    Reflect.set(kept, key, part);
  }
  return kept;
}

function shapeOfPart(shape: Shape, whole: object, key: string | number): Shape | undefined {
  switch (shape.kind) {
    case 'any':
    case 'object':
      return ANY;
    case 'array':
      return Array.isArray(whole) ? shape.item : shapeOfPart(shape.item, whole, key);
    case 'map':
      return shape.item;
    case 'union': {
      const variant = shape.variants.get(Reflect.get(whole, shape.tag)) ?? shape.base;
      return variant && shapeOfPart(variant, whole, key);
    }
    case 'dto': {
      const field = shape.fields.find(({ name, alias }) => name === key || alias === key);
      return field && !isUntyped(field) ? field.shape : undefined;
    }
    default:
      return undefined;
  }
}

/** With no decorator and no default, even `size?: number` has no type at run time. Its reader expects no text. */
function isUntyped({ shape, decorated }: Field): boolean {
  return shape.kind === 'any' && !decorated;
}
