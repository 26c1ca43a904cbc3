import { isDeepStrictEqual } from 'node:util';
import { PLAIN_TO_CLASS } from '../internals/transformer-metadata.js';
import type { Field } from '../shape.js';
import { WouldChange } from '../would-change.js';

/** By instance, the fields whose input a `@Transform` has changed. */
const TRANSFORMED = new WeakMap<object, Field[]>();

export function runTransforms(
  { transforms, property }: Field,
  given: unknown,
  obj: object,
): unknown {
  return transforms.reduce<unknown>(
    (value, transform) =>
      transform({ value, key: property, obj, type: PLAIN_TO_CLASS, options: {} }),
    given,
  );
}

export function noteTransformed(instance: object, field: Field): void {
  TRANSFORMED.set(instance, [...(TRANSFORMED.get(instance) ?? []), field]);
}

/** For an argument that is passed on to a field with a `@Transform`. A second run may be harmless, as that of `trim` is. */
export function refuseSecondTransform(instance: object, name: string): void {
  const field = TRANSFORMED.get(instance)?.find((each) => each.name === name);
  if (field && changesAgain(field, instance))
    throw new WouldChange(
      `The @Transform of ${instance.constructor.name}.${field.property} has run already, and the receiver's would change the value again. Give plain data, with "${name}" as a client would send it.`,
    );
}

function changesAgain(field: Field, instance: object): boolean {
  const value: unknown = Reflect.get(instance, field.property);
  try {
    return !isDeepStrictEqual(runTransforms(field, value, instance), value);
  } catch {
    return false; // The receiver gets its JSON, and takes or refuses that.
  }
}
