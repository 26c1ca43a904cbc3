import { isRecord } from '#common';
import { choicesOf, type JsonSchema, MAX_NESTING, parseJsonText, partOf, takesType } from '#schema';

/** Some clients send an object, a list or a number as JSON text. That is parsed, at any depth, where no schema takes text. */
export function parseJsonParts(
  given: unknown,
  schemas: JsonSchema[],
  root: JsonSchema,
  depth = 0,
): unknown {
  if (!schemas.length || depth > MAX_NESTING) return given;
  const choices = schemas.flatMap((schema) => alternativesOf(schema, root));
  const value = typeof given === 'string' && !takesType(choices, 'string') ? parse(given) : given;
  const holders = choices.filter((choice) =>
    takesType([choice], Array.isArray(value) ? 'array' : 'object'),
  );
  const parsePart = (part: unknown, key: string | number): unknown =>
    parseJsonParts(
      part,
      holders.flatMap((holder) => schemaOfPart(holder, key)),
      root,
      depth + 1,
    );
  if (Array.isArray(value)) return value.map(parsePart);
  if (!isRecord(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, part]) => [key, parsePart(part, key)]),
  );
}

function parse(text: string): unknown {
  const list = parseJsonText(`[${text}]`);
  return Array.isArray(list) && list.length === 1 ? list[0] : text;
}

/** The parts of an `allOf` count as alternatives too, so text is kept if one of them takes it. */
function alternativesOf(schema: JsonSchema, root: JsonSchema, depth = 0): JsonSchema[] {
  return choicesOf(schema, root).flatMap((choice) => {
    if (!Array.isArray(choice.allOf) || depth > 8) return [choice];
    const parts = (choice.allOf as JsonSchema[]).flatMap((part) =>
      alternativesOf(part, root, depth + 1),
    );
    return (choice.type ?? choice.properties) ? [choice, ...parts] : parts;
  });
}

/** None for a field that an object does not declare, and `{}` where anything will do. */
function schemaOfPart(holder: JsonSchema, key: string | number): JsonSchema[] {
  const schema =
    typeof key === 'number'
      ? (partOf(holder.prefixItems, key) ?? holder.items ?? {})
      : (partOf(holder.properties, key) ?? holder.additionalProperties ?? !holder.properties);
  return schema ? [isRecord(schema) ? schema : {}] : [];
}
