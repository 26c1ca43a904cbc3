export { Conversion } from './conversion.js';
export {
  type Constraint,
  type ConstraintClass,
  constraintFromLibrary,
  rulesOf,
} from './internals/validator.js';
export { type Issue, Issues, MAX_ISSUES, MAX_NESTING } from './issue.js';
export { type JsonSchema, type SchemaMap, withNull } from './json-schema.js';
export { keepDigits } from './keep-digits.js';
export { partOf, PATCHES, patchInput, restorePatches } from './patches.js';
export type { ConstraintSource } from './rules/rule-runner.js';
export { asText, TOO_LONG_A_NUMBER } from './scalar-converters.js';
export { SCHEMA_PREFIX, SchemaCatalog } from './schema-catalog.js';
export { ShapeReader } from './shape-reader.js';
export {
  builtInShape,
  type DtoClass,
  type DtoShape,
  enumValues,
  isOpaque,
  itemOf,
  type SchemaShape,
  type Shape,
  type ValueType,
} from './shape.js';
export { createResultParser, type ResultParser } from './standard/create-result-parser.js';
export { choicesOf, isStructured, takesAbsence } from './standard/parse-input.js';
export {
  isStandardSchema,
  keysOf,
  type SchemaResult,
  type SchemaType,
  type StandardSchema,
} from './standard/standard-schema.js';
export { type JsonReplacer, toJson, toPlain, toPlainInput } from './to-plain.js';
export { serializeWith } from './serialize-with.js';
export type { SerializeOptions } from './serializers-of.js';
