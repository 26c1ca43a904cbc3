import { isRecord } from './is-record.js';

/** Tables merge key by key; any other value of `upper` replaces that of `lower`. */
export function mergeRecords(lower: unknown, upper: unknown): unknown {
  if (!isRecord(lower) || !isRecord(upper)) return upper === undefined ? lower : upper;
  const merged = new Map(Object.entries(lower));
  for (const [key, value] of Object.entries(upper))
    merged.set(key, mergeRecords(merged.get(key), value));
  return Object.fromEntries(merged);
}
