import { decodePointerToken } from '#common';
import { SCHEMA_PREFIX, type SchemaMap } from '#schema';
import { walkDocument } from './walk-document.js';

/** The name of the component that a reference points at, or into. */
export function schemaNameOf(reference: unknown): string | undefined {
  if (typeof reference !== 'string' || !reference.startsWith(SCHEMA_PREFIX)) return undefined;
  const [name = ''] = reference.slice(SCHEMA_PREFIX.length).split('/');
  return decodePointerToken(name);
}

/** The named schemas that some schemas refer to, directly or not. */
export function reachableSchemas(roots: unknown[], schemas: SchemaMap): SchemaMap {
  const found = new Map<string, SchemaMap[string]>();
  const pending = [...roots];
  for (const root of pending) {
    walkDocument(root, ({ $ref }) => {
      const name = schemaNameOf($ref);
      const schema =
        name !== undefined && !found.has(name) && Object.hasOwn(schemas, name)
          ? schemas[name]
          : undefined;
      if (name === undefined || schema === undefined) return;
      found.set(name, schema);
      pending.push(schema);
    });
  }
  return Object.fromEntries(found);
}
