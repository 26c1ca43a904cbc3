import { types } from 'node:util';
import { isRecord, tagOf } from '#common';
import { hasPrivateFields, toJson } from '#schema';

/** Gives a fresh copy of a result each time, since whoever gets one may change it. */
export type Snapshot = () => unknown;

const MAX_PLAIN_DEPTH = 64;

/** Whether JSON gives a value back exactly as it is. */
export function isPlainData(value: unknown, depth = 0): boolean {
  if (typeof value !== 'object')
    return typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
  if (value === null) return true;
  const isList = value.constructor === Array;
  const items = Object.values(value);
  return (
    depth < MAX_PLAIN_DEPTH &&
    (isList || isRecord(value)) &&
    Reflect.ownKeys(value).length === items.length + Number(isList) &&
    items.every((item) => isPlainData(item, depth + 1))
  );
}

/** Keeps a result with the classes of its objects. Nothing if a copy could differ from it. */
export function snapshotOf(result: unknown): Snapshot | undefined {
  try {
    const kept = copyOf(result, new Map());
    // A class may keep its state outside its instances, as in a WeakMap.
    return jsonOf(kept) === jsonOf(result) ? () => copyOf(kept, new Map()) : undefined;
  } catch {
    return undefined;
  }
}

/** An interceptor may yet make JSON of what is none. */
function jsonOf(value: unknown): string | undefined {
  try {
    return toJson(value);
  } catch {
    return undefined;
  }
}

function copyOf(value: unknown, copies: Map<object, object>): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (types.isTypedArray(value)) return value.slice();
  const known = copies.get(value);
  if (known) return known;

  const copy = Object.setPrototypeOf(
    blankFor(value),
    Object.getPrototypeOf(value) as object | null,
  ) as object;
  copies.set(value, copy);
  const inner = (item: unknown): unknown => copyOf(item, copies);
  if (types.isSet(value)) for (const item of value) (copy as Set<unknown>).add(inner(item));
  if (types.isMap(value))
    for (const [key, item] of value) (copy as Map<unknown, unknown>).set(inner(key), inner(item));
  for (const key of Reflect.ownKeys(value)) {
    const { enumerable, configurable } = Object.getOwnPropertyDescriptor(value, key) ?? {};
    const item = inner(Reflect.get(value, key));
    Object.defineProperty(copy, key, { value: item, enumerable, configurable, writable: true });
  }
  return copy;
}

function blankFor(value: object): object {
  if (Array.isArray(value)) return [];
  if (types.isDate(value)) return new Date(value);
  if (types.isSet(value)) return new Set();
  if (types.isMap(value)) return new Map();
  // Such as a Decimal has a tag of its own, and its state in fields all the same.
  const isBuiltIn = tagOf(value) !== 'Object' && tagOf(value) in globalThis;
  if (isBuiltIn || types.isProxy(value) || hasPrivateFields(value))
    throw new TypeError('Its state cannot be read.');
  return {};
}
