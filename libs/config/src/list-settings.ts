import { isRecord } from '#common';
import { snakeCase } from './keys.js';
import { isSecret, MASK, maskText } from './mask-secrets.js';
import { keyBelow } from './schema/place.js';

export interface SettingRow {
  readonly key: string;
  readonly value: unknown;
  /** The file or variable that had the last word. */
  readonly source: string;
}

/** Ours, which hold secrets among other things. A plugin's table with such a name is hidden whole. */
const MIXED_TABLES = /^(auth(\.oauth|\.bearer)?|plugins\.proxy\.auth|plugins\.[\w-]+)$/;
const KEY_RULES = /^(plugins\.proxy\.)?auth\.rules$/;
/** Ours, whose keys are names and paths that only look like those of secrets. */
const BY_NAME =
  /^(units|hook_priorities|auth\.(scopes|public|bearer\.claims)|plugins\.proxy\.proxy_(urls|functions))$/;

function masked(value: unknown): unknown {
  if (typeof value === 'string') return maskText(value);
  if (Array.isArray(value)) return value.map(masked);
  if (!isRecord(value)) return value;
  // As in `{ name = "X-Api-Key", value = "…" }`.
  const isNamedSecret = typeof value.name === 'string' && isSecret(value.name, '');
  return Object.fromEntries(
    Object.entries(value).map(([name, item]) => [
      maskText(name),
      isSecret(name, item) || (isNamedSecret && name !== 'name') ? MASK : masked(item),
    ]),
  );
}

/** One row for each value below a key, with every secret masked. */
export function listSettings(
  values: object,
  key: string,
  origins: ReadonlyMap<string, string>,
): SettingRow[] {
  const rowsOf = (table: Record<string, unknown>, base: string): SettingRow[] =>
    Object.entries(table).flatMap(([name, value]): SettingRow[] => {
      const asWritten = keyBelow(base, name);
      const own =
        origins.has(asWritten) || !/^[a-z]\w*$/.test(name)
          ? asWritten
          : keyBelow(base, snakeCase(name));
      const isHidden =
        KEY_RULES.test(base) ||
        (!MIXED_TABLES.test(own) && !BY_NAME.test(base) && isSecret(name, value));
      if (isRecord(value) && !isHidden && Object.keys(value).length) return rowsOf(value, own);
      const source = origins.get(own.replace(/^auth\.(scopes|public)/, 'auth.rules')) ?? 'default';
      return [
        { key: maskText(own), value: isHidden && value !== '' ? MASK : masked(value), source },
      ];
    });
  const seen = new WeakSet<object>();
  const plain = (_: string, value: unknown): unknown => {
    if (typeof value === 'bigint') return String(value);
    if (typeof value !== 'object' || value === null || Array.isArray(value) || isRecord(value))
      return value;
    // A transform may have made a client or a key of it.
    if (seen.has(value)) return undefined;
    seen.add(value);
    return value instanceof Map
      ? Object.fromEntries(value)
      : value instanceof Set
        ? [...value]
        : value;
  };
  const withoutBytes = function (
    this: Record<string, unknown>,
    name: string,
    value: unknown,
  ): unknown {
    return ArrayBuffer.isView(this[name]) ? MASK : plain(name, value);
  };
  return rowsOf(JSON.parse(JSON.stringify(values, withoutBytes)) as Record<string, unknown>, key);
}
