import { isDeepStrictEqual } from 'node:util';

/** What became of a value, or of its parts. */
export type Changes =
  | 'dropped'
  | 'converted'
  | {
      readonly parts: { readonly [key: string]: Changes };
      /** Where a part is dropped: the keys that were not given, since it may live on under one of those. */
      readonly gained?: readonly string[];
    };

function hasParts(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !ArrayBuffer.isView(value);
}

/** The parts of plain data that `made` does not have as they were given. What it only adds, such as a default, is no change. */
export function changesOf(given: unknown, made: unknown): Changes | undefined {
  if (given === made) return undefined;
  if (made === undefined) return 'dropped';
  if (!hasParts(given) || !hasParts(made))
    return isDeepStrictEqual(given, made) ? undefined : 'converted';
  const parts = Object.entries(given).flatMap(([key, part]) => {
    const changes = changesOf(part, made[key]);
    return changes ? [[key, changes] as const] : [];
  });
  if (!parts.length) return undefined;
  const gained = parts.some(([, changes]) => changes === 'dropped')
    ? Object.keys(made).filter((key) => given[key] === undefined && made[key] !== undefined)
    : undefined;
  return { parts: Object.fromEntries(parts), gained };
}

/** The first of the changes that is not among the known ones. */
export function findNewChange(
  changes: Changes | undefined,
  known: Changes | undefined,
): { path: string[]; change: string } | undefined {
  if (!changes || changes === known || known === 'dropped') return undefined;
  if (typeof changes === 'string') return { path: [], change: changes };
  const { parts = {}, gained = [] } = typeof known === 'object' ? known : {};
  for (const [key, part] of Object.entries(changes.parts)) {
    const found = findNewChange(part, Object.hasOwn(parts, key) ? parts[key] : undefined);
    if (found) return { ...found, path: [key, ...found.path] };
  }
  const now = new Set(changes.gained ?? gained);
  const missing = gained.find((key) => !now.has(key));
  return missing === undefined ? undefined : { path: [missing], change: 'missing' };
}
