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
 * On the schema of an optional field, for which `null` will do too. A symbol, so that contracts stay
 * as they were written.
 */
export const TAKES_NULL = Symbol('framex.takesNull');

/** On the schema of a field that input may also set by this second name. */
export const ALIAS = Symbol('framex.alias');

/** The names by which input may set a field. */
export function inputNamesOf(name: string, schema: JsonSchema): string[] {
  const { [ALIAS]: alias } = Object(schema) as { [ALIAS]?: string };
  return alias === undefined ? [name] : [name, alias];
}

/** A default as JSON, or nothing if JSON cannot carry it, as with a RegExp. */
export function describeDefault(toJson: () => unknown): unknown {
  try {
    return toJson() ?? undefined;
  } catch {
    return undefined;
  }
}
