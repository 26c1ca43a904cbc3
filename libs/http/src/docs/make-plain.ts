// Spellings of a schema that mean the same as others, and that Python's proxy can read.
import { walkDocument } from '#openapi';
import { choicesOf, type JsonSchema, type SchemaMap, TAKES_NULL, typesOf } from '#schema';

/** Rules that say nothing of `null`, and so hold for the choice as a whole. */
const RULES = /^(format|pattern|multipleOf|uniqueItems|(min|max|exclusive)\w+)$/;

/** An optional field as FastAPI publishes it. Python's proxy invents a value for one that cannot be null. */
export function withNull(schema: JsonSchema & { [TAKES_NULL]?: boolean }): JsonSchema {
  return schema[TAKES_NULL] ? asChoice(schema, (type) => [type, { type: 'null' }]) : schema;
}

/** It drops a parameter that has no type of its own, and a URL has no way to say `null`. */
export function typedParameter(schema: JsonSchema, schemas: SchemaMap): JsonSchema {
  const [type, ...others] = typesBehind(schema, schemas).filter((each) => each !== 'null');
  return type && !others.length ? { ...schema, type } : schema;
}

/** In place, it makes one flat choice of a list of types, and gives each literal and each list's items a type. */
export function makePlain(document: object, schemas: SchemaMap): void {
  walkDocument(document, (node: JsonSchema) => {
    const types = typesOf(node);
    if (types.length === 1) node.type = types[0];
    if (types.length > 1 && !node.anyOf) {
      const choice = asChoice(node, alternativesOf);
      for (const keyword of Object.keys(node)) Reflect.deleteProperty(node, keyword);
      Object.assign(node, choice);
    }
    if (!Array.isArray(node.anyOf)) return;
    const choices = (node.anyOf = (node.anyOf as JsonSchema[]).flatMap(alternativesOf));
    // Within a choice, it follows no reference to a list's items, and takes them for text.
    for (const choice of choices.filter(({ items }) => items && !items.type)) {
      const [type, ...others] = typesBehind(choice.items ?? {}, schemas);
      if (type && !others.length) choice.items = { type, ...choice.items };
    }
  });
}

function asChoice(schema: JsonSchema, choose: (type: JsonSchema) => JsonSchema[]): JsonSchema {
  const {
    title,
    description,
    default: initial,
    deprecated,
    example,
    ...type
  } = JSON.parse(JSON.stringify(schema)) as JsonSchema;
  if (!Object.keys(type).length) return schema;
  return {
    anyOf: choose(type),
    // For readers that do not look into a choice.
    ...Object.fromEntries(Object.entries(type).filter(([keyword]) => RULES.test(keyword))),
    title,
    description,
    default: initial,
    deprecated,
    example,
  };
}

function alternativesOf(schema: JsonSchema): JsonSchema[] {
  const { anyOf, ...rest } = schema;
  if (anyOf && !Object.keys(rest).length) return (anyOf as JsonSchema[]).flatMap(alternativesOf);
  const types = typesOf(schema);
  return types.length > 1
    ? types.map((type) => (type === 'null' ? { type } : { ...schema, type }))
    : [schema];
}

/** None if any of its choices has none. */
function typesBehind(schema: JsonSchema, schemas: SchemaMap): string[] {
  const types = choicesOf(schema, { components: { schemas } }).map((choice) =>
    choice.allOf ? typesBehind((choice.allOf as JsonSchema[])[0] ?? {}, schemas) : typesOf(choice),
  );
  return types.every((each) => each.length) ? [...new Set(types.flat())] : [];
}
