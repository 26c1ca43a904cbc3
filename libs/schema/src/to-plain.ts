import { types } from 'node:util';
import { bytesOf, isRecord } from '#common';
import { cannotCarry, hidesContent, isStreamLike, PromiseInside } from './hides-content.js';
import { withOwnFields } from './own-fields.js';
import { type Serializer, serializersOf } from './serializers-of.js';
import { isNulledByJson, WouldChange } from './would-change.js';

export const MAX_DEPTH = 512;

/**
 * Which of a class's decorators apply: those that shape a result, only new names, or none for hooks.
 * A user is copied as a result is, but goes along with every call, so what JSON cannot carry is left out. A result
 * that is pending keeps its promises. An untyped argument is copied as a result is, but takes a BigInt as other input does.
 * An argument, or the payload of an event or a proxy function, is acted on, so what JSON would turn into `null` is refused there.
 */
type Purpose = 'result' | 'pending' | 'user' | 'payload' | 'untyped' | 'request' | 'hooks';

/** Makes a plain `{}` in 24 bytes. A literal takes 56, as it keeps room for four fields. */
const Empty = Object.assign(function () {}, {
  prototype: Object.prototype,
}) as unknown as new () => object;

export type JsonReplacer = ((this: unknown, key: string, value: unknown) => unknown) | string[];

/** A copy of what JSON would carry, with `@Exclude` and its kin applied. A Set becomes a list and a Map an object. Bytes become a Buffer. */
export function toPlain(value: unknown): unknown {
  return copy(value, 0, 'result') ?? null;
}

export function toPlainPayload(payload: unknown, key?: string): unknown {
  return copy(payload, 0, 'payload', key) ?? null;
}

export function toPlainUser(user: unknown): unknown {
  return copy(user, 0, 'user') ?? null;
}

/** Uses a result. If that fails because it has promises inside, it awaits them and uses a copy with their values. */
export function withPromisesAwaited<T>(
  result: unknown,
  use: (result: unknown) => T,
): T | Promise<T> {
  try {
    return use(result);
  } catch (error) {
    if (!(error instanceof PromiseInside)) throw error;
    return awaitInside(copy(result, 0, 'pending'), 0).then(use);
  }
}

async function awaitInside(plain: unknown, depth: number): Promise<unknown> {
  if (types.isPromise(plain)) return awaitInside(copy(await plain, depth, 'pending'), depth + 1);
  if (!Array.isArray(plain) && !isRecord(plain)) return plain;
  const entries = await Promise.all(
    Object.entries(plain).map(async ([key, item]) => [key, await awaitInside(item, depth + 1)]),
  );
  return Array.isArray(plain) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
}

/** A copy of input, with a BigInt as text. Unless it is untyped, it keeps what is excluded from results. An error names the `key`. */
export function toPlainInput(
  value: unknown,
  purpose: 'untyped' | 'request' | 'hooks',
  key?: string,
): unknown {
  return copy(value, 0, purpose, key) ?? null;
}

/** `JSON.stringify(toPlain(value))`, but only the parts that JSON would get wrong are copied first. */
export function toJson(value: unknown, replacer?: JsonReplacer): string {
  if (typeof replacer !== 'function') return JSON.stringify(forJson(value, 0), replacer) ?? 'null';
  // A replacer is often there to write BigInts, so it must meet them.
  return (
    JSON.stringify(withDecoratorsApplied(value), function (this: unknown, key, item: unknown) {
      const replaced = replacer.call(this, key, item);
      if (typeof replaced !== 'object' || !replaced || Array.isArray(replaced)) return replaced;
      if (types.isBoxedPrimitive(replaced)) return replaced;
      const opened = bytesOf(replaced)?.toJSON() ?? openCollection(replaced);
      if (!opened && hidesContent(replaced)) throw cannotCarry(replaced, key);
      return opened ?? replaced;
    }) ?? 'null'
  );
}

function forJson(value: unknown, depth: number, name?: string): unknown {
  if (typeof value !== 'object' || value === null)
    return typeof value === 'bigint' ? copy(value, depth, 'result') : value;
  if (depth > MAX_DEPTH || 'toJSON' in value)
    return value.constructor === Date ? value : copy(value, depth, 'result', name);
  if (Array.isArray(value)) {
    let items = value as unknown[];
    for (let index = 0; index < items.length; index++) {
      const item = items[index];
      const prepared = forJson(item, depth + 1, name);
      if (!Object.is(prepared, item))
        (items = items === value ? Array.from(items) : items)[index] = prepared;
    }
    return items;
  }
  // Asking for the prototype would take longer than all the rest.
  const isPlain = value.constructor === Object;
  if (!isPlain && (isCollection(value) || serializersOf(value) || isStreamLike(value)))
    return copy(value, depth, 'result', name);

  let fields = value as Record<string, unknown>;
  let isEmpty = true;
  for (const key in value) {
    const item = (value as Record<string, unknown>)[key];
    // The getters of a web class, such as Blob's `size`, are enumerable too.
    isEmpty &&=
      item === undefined || typeof item === 'function' || !(isPlain || Object.hasOwn(value, key));
    if (isEmpty || (typeof item !== 'object' && typeof item !== 'bigint')) continue;
    const prepared = forJson(item, depth + 1, key);
    if (prepared !== item && Object.hasOwn(value, key))
      (fields = fields === value ? { ...fields } : fields)[key] = prepared;
  }
  return isEmpty ? copy(value, depth, 'result', name) : fields;
}

/** With the decorators of its classes applied, and all else, such as a Date, as it is. It is for a schema to parse. */
export function withDecoratorsApplied(value: unknown, depth = 0): unknown {
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return value;
  const apply = (item: unknown): unknown => withDecoratorsApplied(item, depth + 1);
  if (Array.isArray(value)) return value.map(apply);
  if (types.isSet(value)) return new Set([...value].map(apply));
  if (types.isMap(value)) return new Map([...value].map(([key, item]) => [key, apply(item)]));
  if (ArrayBuffer.isView(value) || isStreamLike(value)) return value;

  const serializers = isRecord(value) ? null : serializersOf(value);
  if (serializers && 'toJSON' in value) return toPlain(value);
  const source = serializers?.result(value) ?? (value as Record<string, unknown>);
  let fields = source;
  for (const key of 'toJSON' in value ? [] : Object.keys(source)) {
    const item = apply(source[key]);
    if (!Object.is(item, source[key]))
      (fields = fields === value ? { ...source } : fields)[key] = item;
  }
  return fields;
}

function isCollection(value: object): value is Iterable<unknown> {
  return (
    types.isSet(value) ||
    types.isMap(value) ||
    types.isSetIterator(value) ||
    types.isMapIterator(value) ||
    types.isTypedArray(value)
  );
}

/** JSON alone would make an object of each, and mostly an empty one. */
export function openCollection(collection: object): object | undefined {
  if (!isCollection(collection)) return undefined;
  if (!types.isMap(collection)) return [...collection];
  if ([...collection.keys()].some((key) => typeof key === 'object' && key !== null))
    throw new TypeError('JSON cannot carry a Map whose keys are objects. Use a list of pairs.');
  const opened = Object.fromEntries(collection as Map<string, unknown>);
  if (Object.keys(opened).length === collection.size) return opened;
  throw new TypeError(
    "JSON cannot tell this Map's keys apart, as with 1 and '1'. Use a list of pairs.",
  );
}

function copy(value: unknown, depth: number, purpose: Purpose, name?: string): unknown {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
  if (typeof value === 'number')
    return Number.isFinite(value) ? value : nullFor(value, purpose, name);
  if (typeof value === 'bigint') {
    if (!isResult(purpose)) return String(value);
    const json = (value as { toJSON?: () => unknown }).toJSON?.() ?? value;
    if (typeof json !== 'bigint') return copy(json, depth + 1, purpose);
    if (purpose === 'untyped') return String(value);
    throw new TypeError(
      `JSON cannot carry a BigInt${name ? ` in "${name}"` : ''}. Use text or a number.`,
    );
  }
  if (typeof value !== 'object') return undefined;
  if (depth > MAX_DEPTH) throw new TypeError('JSON cannot carry a value that contains itself.');

  // A list that grows item by item, as in `Array.from(value, …)`, keeps room for 17 at the least.
  if (Array.isArray(value))
    return [...(value as unknown[])].map((item) =>
      isNulledByJson(item)
        ? nullFor(item, purpose, name)
        : (copy(item, depth + 1, purpose, name) ?? null),
    );

  const isPlain = isRecord(value);
  const bytes = isPlain ? undefined : bytesOf(value);
  if (bytes) return Buffer.from(bytes);
  const serializers = purpose === 'hooks' || isPlain ? undefined : serializersOf(value);
  const { toJSON } = value as { toJSON?: unknown };
  const json: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
  if (json === null && isNulledByJson(value)) return nullFor(value, purpose, name);
  if (json !== value && purpose === 'request')
    return copy(withOwnFields(value, json), depth + 1, purpose, name);
  if (json !== value)
    return copy(
      isResult(purpose) && serializers && isRecord(json) ? serializers.withoutExcluded(json) : json,
      depth + 1,
      purpose,
      name,
    );

  if (!isPlain && isCollection(value)) return copy(openCollection(value), depth + 1, purpose, name);
  if (!isPlain && isStreamLike(value)) return inPlaceOf(value, purpose, name);
  if (!isPlain && types.isBoxedPrimitive(value)) return copy(value.valueOf(), depth + 1, purpose);

  const serialize: Serializer | undefined = serializers?.[isResult(purpose) ? 'result' : 'request'];
  const source = (serialize ? serialize(value) : value) as Record<string, unknown>;
  const plain: Record<string, unknown> = {};
  let isEmpty = true;
  for (const key of Object.keys(source)) {
    const item = copy(source[key], depth + 1, purpose, key);
    if (item === undefined) continue;
    isEmpty = false;
    if (key !== '__proto__') plain[key] = item;
    else
      Object.defineProperty(plain, key, {
        value: item,
        enumerable: true,
        writable: true,
        configurable: true,
      });
  }
  if (!isEmpty) return plain;
  return !serializers && hidesContent(value) ? inPlaceOf(value, purpose, name) : new Empty();
}

function isResult(purpose: Purpose): boolean {
  return purpose !== 'request' && purpose !== 'hooks';
}

function nullFor(value: unknown, purpose: Purpose, name: string | undefined): null {
  if (purpose === 'request' || purpose === 'untyped' || purpose === 'payload')
    throw WouldChange.toNull(value, name);
  return null;
}

/** For what JSON cannot carry. A hook's copy keeps its place, and the handler gets the value itself. */
function inPlaceOf(value: object, purpose: Purpose, name: string | undefined): object | undefined {
  if (purpose === 'hooks') return {};
  if (purpose === 'user') return undefined;
  if (purpose === 'pending' && types.isPromise(value)) return value;
  throw cannotCarry(value, name);
}
