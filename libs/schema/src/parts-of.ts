import { decodePointerToken, isRecord } from '#common';
import type { JsonSchema, SchemaMap } from './json-schema.js';
import { partOf } from './patches.js';
import { SCHEMA_PREFIX } from './schema-catalog.js';

/** The schemas, and all that they refer to or are composed of. */
export function partsOf(schemas: unknown[], named: SchemaMap): JsonSchema[] {
  const found = new Set<JsonSchema>(schemas.filter(isRecord));
  for (const { $ref, allOf, anyOf, oneOf } of found) {
    const target = $ref?.startsWith(SCHEMA_PREFIX)
      ? $ref
          .slice(SCHEMA_PREFIX.length)
          .split('/')
          .map(decodePointerToken)
          .reduce<unknown>(partOf, named)
      : undefined;
    for (const part of [target, allOf, anyOf, oneOf].flat()) if (isRecord(part)) found.add(part);
  }
  return [...found];
}
