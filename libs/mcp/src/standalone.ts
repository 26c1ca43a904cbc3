import { type Api, schemaPrefixOf } from '#core';
import { reachableSchemas, walkDocument } from '#openapi';
import { type JsonSchema, SCHEMA_PREFIX } from '#schema';

/** A copy of an object's schema, with all that it refers to in its own `$defs`. There, a name needs no prefix to say whose it is. */
export function standalone(
  schema: JsonSchema,
  { description, schemas }: Api,
): JsonSchema & { type: 'object' } {
  const reached = reachableSchemas([schema], schemas);
  const prefix = new RegExp(`^${schemaPrefixOf(description.id)}(?=Model|Body|Output)`);
  const shorten = (name: string): string =>
    name.replace(prefix, '') in reached ? name : name.replace(prefix, '');
  const definitions = Object.entries(reached).map(([name, each]) => [shorten(name), each]);
  const $defs: unknown = definitions.length ? Object.fromEntries(definitions) : undefined;
  const copy = JSON.parse(JSON.stringify({ ...schema, $defs })) as JsonSchema & { type: 'object' };
  walkDocument(copy, (node) => {
    if (typeof node.$ref === 'string' && node.$ref.startsWith(SCHEMA_PREFIX))
      node.$ref = `#/$defs/${shorten(node.$ref.slice(SCHEMA_PREFIX.length))}`;
  });
  return copy;
}
