import { isDeepStrictEqual, types } from 'node:util';
import { bytesOf, isRecord, tagOf } from '#common';
import { cannotCarry, hasPrivateFields, hidesContent } from './hides-content.js';
import { wrapsData } from './own-fields.js';
import { MAX_DEPTH, openCollection, toPlainPayload } from './to-plain.js';
import { isNulledByJson, WouldChange } from './would-change.js';

/**
 * JSON of a value that its owner will read back. Unlike a result, it has the fields of an instance as they are, with no
 * decorator applied. What JSON would change or leave out is refused.
 */
export function toKeptJson(value: unknown): string {
  return JSON.stringify(keep(value, 0));
}

function keep(value: unknown, depth: number, key?: string): unknown {
  if (isNulledByJson(value)) throw WouldChange.toNull(value, key);
  if (typeof value !== 'object' || value === null) return toPlainPayload(value, key);
  if (depth > MAX_DEPTH) throw new TypeError('JSON cannot carry a value that contains itself.');
  const inner = (item: unknown, name = key): unknown => keep(item, depth + 1, name);
  if (Array.isArray(value)) return Array.from(value, (item) => inner(item));
  const bytes = bytesOf(value);
  if (bytes) return bytes;

  const { toJSON } = value as { toJSON?: unknown };
  const json: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
  if (json !== value) {
    const hidden = isRecord(json) && fieldHiddenBy(json, value, inner);
    if (!hidden) return inner(json);
    throw new WouldChange(
      `The toJSON of ${nameOf(value)} leaves out or changes "${hidden}". Give { ...value } for its fields as they are, or value.toJSON().`,
    );
  }

  const opened = types.isBoxedPrimitive(value) ? value.valueOf() : openCollection(value);
  if (opened !== undefined) return inner(opened);
  if (hidesContent(value) || tagOf(value) !== 'Object') throw cannotCarry(value, key);
  if (hasPrivateFields(value))
    throw new WouldChange(
      `JSON would leave out the private fields of ${nameOf(value)}. Give { ...value } for its other fields, or give its class a toJSON.`,
    );
  return Object.fromEntries(fieldsOf(value).map(([name, item]) => [name, inner(item, name)]));
}

/** A field that is `undefined` reads the same when it is absent, and an instance's functions are its methods. */
function fieldsOf(value: object): [string, unknown][] {
  const hasMethods = !isRecord(value) || 'toJSON' in value;
  return Object.entries(value).filter(
    ([, item]) => item !== undefined && !(hasMethods && typeof item === 'function'),
  );
}

/** A `toJSON` that hides or masks a field was written for readers. One that only renames it, as `_id` to `id`, loses nothing. */
function fieldHiddenBy(
  json: Record<string, unknown>,
  value: object,
  copy: (item: unknown, name: string) => unknown,
): string | undefined {
  if (wrapsData(value, json)) return undefined;
  return fieldsOf(value).find(([name, item]) => {
    const shown = json[name] !== undefined ? json[name] : json[name.replace(/^_/, '')];
    if (shown === undefined) return true;
    return shown !== item && !isDeepStrictEqual(copy(item, name), copy(shown, name));
  })?.[0];
}

function nameOf(value: object): string {
  return isRecord(value) ? 'an object' : value.constructor.name;
}
