export interface JsonSchema {
  [keyword: string]: unknown;
  $ref?: string;
  type?: string | string[];
  items?: JsonSchema;
  properties?: Record<string, JsonSchema>;
  required?: string[];
}

/** Named schemas, as in an OpenAPI document's `components.schemas`. */
export type SchemaMap = Record<string, JsonSchema>;

/**
 * On the schema of an `@IsOptional()` field: what it holds besides. A symbol, so that contracts stay
 * as they were written.
 */
export const TAKES_NULL = Symbol('framex.takesNull');
export type OptionalSchema = JsonSchema & { [TAKES_NULL]?: 'a value' | 'a list of objects' };

/** Rules that say nothing of `null`, and so hold for the choice as a whole. */
const RULES = /^(format|pattern|multipleOf|uniqueItems|(min|max|exclusive)\w+)$/;

/** An optional field as FastAPI publishes it. Python's proxy invents a value for one that cannot be null. */
export function withNull(schema: OptionalSchema): JsonSchema {
  if (!schema[TAKES_NULL]) return schema;
  const {
    title,
    description,
    default: initial,
    deprecated,
    example,
    ...type
  } = JSON.parse(JSON.stringify(schema)) as JsonSchema;
  if (!Object.keys(type).length) return schema;
  // Within a choice, Python's proxy follows no reference to a list's items, and takes them for text.
  if (schema[TAKES_NULL] === 'a list of objects') type.items = { type: 'object', ...type.items };
  return {
    anyOf: [type, { type: 'null' }],
    // For readers that do not look into a choice.
    ...Object.fromEntries(Object.entries(type).filter(([keyword]) => RULES.test(keyword))),
    title,
    description,
    default: initial,
    deprecated,
    example,
  };
}
