import { type Changes, isRecord } from '#common';
import type { SchemaMap } from './json-schema.js';
import { partsOf } from './parts-of.js';
import { partOf } from './patches.js';

/** The fields of plain data for which none of its schemas has a place, each as `dropped`. A schema that lists no field takes any. */
export function undeclaredIn(
  value: unknown,
  schemas: unknown[],
  named: SchemaMap,
): Changes | undefined {
  if (!Array.isArray(value) && !isRecord(value)) return undefined;
  const parts = partsOf(schemas, named);
  const listsFields = isRecord(value) && parts.some(({ properties }) => properties);
  const found = Object.entries(value).flatMap(([key, item]) => {
    const inner = parts
      .map((part) =>
        Array.isArray(value)
          ? (partOf(part.prefixItems, Number(key)) ?? part.items)
          : (partOf(part.properties, key) ?? part.additionalProperties),
      )
      .filter(Boolean);
    const changes = inner.length ? undeclaredIn(item, inner, named) : listsFields && 'dropped';
    return changes && item !== undefined ? [[key, changes] as const] : [];
  });
  return found.length ? Object.fromEntries(found) : undefined;
}
