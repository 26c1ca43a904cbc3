import type { Place } from './place.js';

/** How one key is read. */
export interface Setting<T> {
  /** Checks one layer's value. A table returns only the keys that the layer gives. */
  read(value: unknown, place: Place): unknown;
  /** Adds defaults to what all the layers gave together. */
  complete(value: unknown, place: Place): T;
  /** The keys of a table. */
  readonly fields?: Readonly<Record<string, Setting<unknown>>>;
}

export type SettingValue<S> = S extends Setting<infer T> ? T : never;

/** A setting that may be left out. */
export function leaf<T>(read: (value: unknown, place: Place) => T): Setting<T | undefined> {
  return { read, complete: (value) => value as T | undefined };
}

export function withDefault<T>(setting: Setting<T | undefined>, fallback: NoInfer<T>): Setting<T> {
  return {
    ...setting,
    complete: (value, place) => setting.complete(value, place) ?? structuredClone(fallback),
  };
}

export function required<T>(setting: Setting<T | undefined>): Setting<T> {
  return {
    ...setting,
    complete: (value, place) => setting.complete(value, place) ?? place.fail('is required.'),
  };
}

/** A table whose defaults apply only once one of its keys is given. */
export function optional<T>(setting: Setting<T>): Setting<T | undefined> {
  return {
    ...setting,
    complete: (value, place) => (value === undefined ? undefined : setting.complete(value, place)),
  };
}

/** Adds a check of its own to a leaf. */
export function refine<T>(
  setting: Setting<T | undefined>,
  expected: string,
  holds: (value: T) => boolean,
): Setting<T | undefined> {
  return leaf((value, place) => {
    const read = setting.read(value, place) as T;
    return holds(read) ? read : place.expected(expected);
  });
}
