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

/** On the schema of an `@IsOptional()` field. A symbol, so that contracts stay as they were written. */
export const TAKES_NULL = Symbol('framex.takesNull');

/** An optional field as FastAPI publishes it. Python's proxy invents a value for one that cannot be null. */
export function withNull(schema: JsonSchema): JsonSchema {
  if (!(TAKES_NULL in schema)) return schema;
  const {
    title,
    description,
    default: initial,
    deprecated,
    example,
    ...type
  } = JSON.parse(JSON.stringify(schema)) as JsonSchema;
  return Object.keys(type).length
    ? { anyOf: [type, { type: 'null' }], title, description, default: initial, deprecated, example }
    : schema;
}
