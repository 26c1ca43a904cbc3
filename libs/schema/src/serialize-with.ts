import { types } from 'node:util';
import { plainToInstance } from 'class-transformer';
import { hidesContent } from './hides-content.js';
import { castTo, type SerializeOptions, serializersOf, serializerWith } from './serializers-of.js';
import { MAX_DEPTH } from './to-plain.js';

/**
 * A result as Nest's `ClassSerializerInterceptor` would make it with these options, except that
 * what has a `toJSON` and no decorators, such as a Date or a Decimal, stays as it is.
 */
export function serializeWith(options: SerializeOptions, result: unknown): unknown {
  const apply = (value: unknown, depth: number): unknown => {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
    if (depth > MAX_DEPTH) throw new TypeError('JSON cannot carry a value that contains itself.');
    const inner = (item: unknown): unknown => apply(item, depth + 1);
    if (Array.isArray(value) || types.isSet(value)) return [...(value as unknown[])].map(inner);
    if (types.isMap(value)) return new Map([...value].map(([key, item]) => [key, inner(item)]));
    if (('toJSON' in value || hidesContent(value)) && !serializersOf(value)) return value;
    const fields = Object.entries(serializerWith(options, value)(value));
    return Object.fromEntries(fields.map(([key, item]) => [key, inner(item)]));
  };
  const { type } = options;
  // An entity too is taken for an instance of `type`, and so follows that class's decorators alone.
  const asRow = (item: unknown): unknown =>
    type && typeof item === 'object' && item && !(item instanceof type)
      ? castTo(type, { ...item })
      : item;
  return apply(Array.isArray(result) ? result.map(asRow) : asRow(result), 0);
}

/** The first step of Nest's serializer, which then skips it: each row becomes an instance of the options' `type`. */
export function asSerializedType(options: SerializeOptions, result: unknown): unknown {
  const { type } = options;
  const asInstance = (item: unknown): unknown =>
    type && typeof item === 'object' && item && !(item instanceof type)
      ? plainToInstance(type as new () => object, item, options)
      : item;
  return Array.isArray(result) ? result.map(asInstance) : asInstance(result);
}
