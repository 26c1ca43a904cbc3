import { isDeepStrictEqual } from 'node:util';
import { isRecord } from '#common';

/** On an object that hooks have changed: the bound value that it is a patched copy of. */
export const PATCHES = Symbol('framex.patches');

/** What a hook sees under a key of a bound value, whose Sets are lists to it and whose Maps are objects. */
export function partOf(value: unknown, key: string | number): unknown {
  if (value instanceof Map) return value.get(key);
  return typeof value === 'object' && value && Object.hasOwn(value, key)
    ? Reflect.get(value, key)
    : undefined;
}

/**
 * The input from which a schema made `bound`, with what hooks have changed in `patched`. Parsing
 * the patched output itself would run each of the schema's transforms a second time.
 */
export function patchInput(input: unknown, bound: unknown, patched: unknown): unknown {
  if (patched === bound) return input;
  if (Array.isArray(patched)) {
    const places = new Map((Array.isArray(bound) ? bound : []).map((item, index) => [item, index]));
    return patched.map((item, index) => {
      const from = item === partOf(bound, index) ? index : (places.get(item) ?? index);
      return patchInput(partOf(input, from), partOf(bound, from), item);
    });
  }
  if (!isRecord(patched) || !isRecord(input)) return patched;
  const kept = Object.entries(input).filter(
    ([key]) => partOf(bound, key) === undefined || Object.hasOwn(patched, key),
  );
  const changed = Object.entries(patched).filter(([key, item]) => item !== partOf(bound, key));
  return Object.fromEntries([
    ...kept,
    ...changed.map(([key, item]) => [
      key,
      patchInput(partOf(input, key), partOf(bound, key), item),
    ]),
  ]);
}

/** Sets again, on what a schema has made of a patched input, the fields that hooks changed and that only its output has. */
export function restorePatches(
  parsed: unknown,
  input: unknown,
  bound: unknown,
  patched: unknown,
): unknown {
  if (
    patched === bound ||
    typeof patched !== 'object' ||
    patched === null ||
    typeof parsed !== 'object' ||
    parsed === null
  )
    return parsed;
  for (const [key, item] of Object.entries(patched)) {
    const [before, now] = [partOf(bound, key), partOf(parsed, key)];
    if (item === before) continue;
    const isLost =
      partOf(input, key) === undefined && before !== undefined && isDeepStrictEqual(now, before);
    if (isLost) Reflect.set(parsed, key, item);
    else restorePatches(now, partOf(input, key), before, item);
  }
  return parsed;
}
