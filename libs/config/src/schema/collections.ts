import { isRecord, suggest } from '#common';
import { foldKey, snakeCase } from '../keys.js';
import { type Place, VariableText } from './place.js';
import { leaf, type Setting, type SettingValue } from './setting.js';

export interface TableOptions<Added> {
  /** Keys that are optional in the type, since users' mocks of the settings were written without them. */
  added?: Added;
  /** Other names of keys, as `{ alias: key }`. */
  aliases?: Record<string, string>;
  /** Keys that mean something to Python FrameX alone. */
  ignored?: string[];
  /** Python FrameX writes `""` for a key that has no value. */
  emptyIsUnset?: boolean;
}

/** A variable holds a list or a table as JSON. */
export function parseVariable(value: unknown, place: Place, expected: string): unknown {
  if (!(value instanceof VariableText)) return value;
  try {
    return JSON.parse(value.text);
  } catch {
    return place.expected(`${expected}, written as JSON`);
  }
}

export function entriesOf(value: unknown, place: Place): [string, unknown][] {
  const read = parseVariable(value, place, 'a table such as {"key": "value"}');
  if (typeof read !== 'object' || read === null || Array.isArray(read))
    return place.expected('a table');
  return Object.entries(read).filter(([, item]) => item !== undefined && item !== null);
}

export function list<T>(item: Setting<T | undefined>): Setting<T[] | undefined> {
  return leaf((value, place) => {
    const read = parseVariable(value, place, 'a list such as ["a", "b"]');
    if (!Array.isArray(read)) return place.expected('a list, in square brackets');
    return read.map((element, index) => item.read(element, place.child(String(index))) as T);
  });
}

/** A table whose keys are data, such as URLs or paths, and so stay as they were written. */
export function dictionary<T>(
  item: Setting<T>,
  keys?: Setting<string | undefined>,
): Setting<Record<string, NonNullable<T>>> {
  return {
    read: (value, place) =>
      Object.fromEntries(
        entriesOf(value, place).map(([key, entry]) => {
          keys?.read(key, place.child(key));
          return [key, item.read(entry, place.child(key))];
        }),
      ),
    complete: (value, place) =>
      Object.fromEntries(
        Object.entries(value ?? {}).map(([key, entry]) => [
          key,
          item.complete(entry, place.child(key)) as NonNullable<T>,
        ]),
      ),
  };
}

/** One object type, as editors and the API report then show it. */
type Flat<T> = { [Key in keyof T]: T[Key] } & {};
type Fields = Record<string, Setting<unknown>>;
type ValuesOf<Keys> = { [Key in keyof Keys]: SettingValue<Keys[Key]> };

export function table<Keys extends Fields, Added extends Fields = Record<never, never>>(
  keys: Keys,
  { added, aliases = {}, ignored = [], emptyIsUnset }: TableOptions<Added> = {},
): Setting<Flat<ValuesOf<Keys> & Partial<ValuesOf<Added>>>> {
  const fields: Fields = { ...keys, ...added };
  const names = Object.keys(fields);
  const spellings = new Map(
    [...names.map((name) => [name, name] as const), ...Object.entries(aliases)].map(
      ([spelling, name]) => [foldKey(spelling), name],
    ),
  );

  function refuse(key: string, place: Place): never {
    const known = names.map(snakeCase);
    // In TOML a key belongs to the table above it, which is easy to miss.
    const misplaced =
      place.key && /^(load_(builtin_)?plugins|disabled_plugins|data_dir)$/.test(key)
        ? ' It belongs at the top, above every [table].'
        : '';
    const hint =
      misplaced ||
      suggest(key, known) ||
      (known.length ? ` The keys here are: ${known.join(', ')}.` : ' No keys belong here.');
    return place.child(key).fail(`is not a setting.${hint}`);
  }

  return {
    fields,
    read(value, place) {
      const read: Record<string, unknown> = {};
      for (const [key, entry] of entriesOf(value, place)) {
        if (ignored.some((name) => foldKey(name) === foldKey(key))) {
          place.findings.ignored.add(place.child(key).key.toLowerCase());
          continue;
        }
        const name = spellings.get(foldKey(key)) ?? refuse(key, place);
        if (emptyIsUnset && (entry instanceof VariableText ? entry.text : entry) === '') continue;
        const child = place.child(snakeCase(name));
        if (Object.hasOwn(read, name)) child.fail(`is given twice, once as "${key}". Keep one.`);
        read[name] = fields[name]?.read(entry, child);
      }
      return read;
    },
    complete(value, place) {
      const given = isRecord(value) ? value : {};
      const entries = Object.entries(fields).map(([name, field]) => [
        name,
        field.complete(given[name], place.child(snakeCase(name))),
      ]);
      return Object.fromEntries(entries) as ValuesOf<Keys> & ValuesOf<Added>;
    },
  };
}

/** Takes any value. A variable that holds a JSON list or table is parsed; any other stays text. */
export const anything: Setting<unknown> = leaf<unknown>((value, place) => {
  if (value instanceof VariableText) {
    return /^\s*[[{]/.test(value.text)
      ? parseVariable(value, place, 'a list or table')
      : value.text;
  }
  if (Array.isArray(value)) return value.map((item) => anything.read(item, place));
  return isRecord(value) ? dictionary(anything).read(value, place) : value;
});
