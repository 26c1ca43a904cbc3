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
