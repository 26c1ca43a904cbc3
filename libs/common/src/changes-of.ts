import { isDeepStrictEqual } from 'node:util';

/** What became of a value, or by key of its parts. */
export type Changes = 'dropped' | 'converted' | { readonly [key: string]: Changes };

function hasParts(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !ArrayBuffer.isView(value);
}

/** The parts of plain data that `made` does not have as they were given. What it adds, such as a default, is no change. */
export function changesOf(given: unknown, made: unknown): Changes | undefined {
  if (given === made) return undefined;
  if (made === undefined) return 'dropped';
  if (!hasParts(given) || !hasParts(made))
    return isDeepStrictEqual(given, made) ? undefined : 'converted';
  const parts = Object.entries(given).flatMap(([key, part]) => {
    const changes = changesOf(part, made[key]);
    return changes ? [[key, changes] as const] : [];
  });
  return parts.length ? Object.fromEntries(parts) : undefined;
}

/** The first of the changes that is not among the known ones. */
export function findNewChange(
  changes: Changes | undefined,
  known: Changes | undefined,
): { path: string[]; change: string } | undefined {
  if (!changes || changes === known || known === 'dropped') return undefined;
  if (typeof changes === 'string') return { path: [], change: changes };
  for (const [key, part] of Object.entries(changes)) {
    const isKnown = typeof known === 'object' && Object.hasOwn(known, key);
    const found = findNewChange(part, isKnown ? known[key] : undefined);
    if (found) return { ...found, path: [key, ...found.path] };
  }
  return undefined;
}
