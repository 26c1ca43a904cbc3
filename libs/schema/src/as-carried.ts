import { isRecord } from '#common';
import type { Shape } from './shape.js';
import { toPlainInput } from './to-plain.js';

/** These take an object as it is, or copy it themselves. */
const TAKE_OBJECTS = new Set(['dto', 'union', 'chosen', 'map', 'schema', 'object', 'any']);
const CONVERTED_AS_THEY_ARE = [Array, Set, Buffer, Date];

/** A value from this process as it would come from another: a BigInt or a URL as text, a typed array as a list. */
export function asCarried(value: unknown, { kind }: Shape): unknown {
  if (typeof value === 'bigint') return TAKE_OBJECTS.has(kind) ? value : String(value);
  if (typeof value !== 'object' || TAKE_OBJECTS.has(kind)) return value;
  if (CONVERTED_AS_THEY_ARE.some((type) => value instanceof type)) return value;
  try {
    const carried = toPlainInput(value, 'request');
    return isRecord(carried) ? value : carried;
  } catch {
    return value; // It fits no such shape, and is refused by its name.
  }
}
