export { Conversion, MAX_NESTING, PATCHES } from './conversion.js';
export type { Issue } from './issue.js';
export type { JsonSchema, SchemaMap } from './json-schema.js';
export { SCHEMA_PREFIX, SchemaCatalog } from './schema-catalog.js';
export { ShapeReader } from './shape-reader.js';
export {
  builtInShape,
  type DtoClass,
  type DtoShape,
  enumValues,
  isOpaque,
  itemOf,
  type Shape,
  type ValueType,
} from './shape.js';
export { toPlain, toPlainInput } from './to-plain.js';
