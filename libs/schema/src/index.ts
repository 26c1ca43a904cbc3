export { bytesAddedToItems } from './bytes-added-to-items.js';
export { choicesOf, takesType, typesOf } from './choices-of.js';
export { Conversion } from './conversion.js';
export { findRounded, findRoundedTexts } from './find-rounded.js';
export { formFileOf, readFormFile } from './form-file.js';
export { hasPrivateFields } from './hides-content.js';
export {
  type Constraint,
  type ConstraintClass,
  constraintFromLibrary,
  rulesOf,
} from './internals/validator.js';
export { leastSizeOf } from './least-size-of.js';
export { partsOf } from './parts-of.js';
export { undeclaredIn } from './undeclared-in.js';
export { isTooDeep } from './is-too-deep.js';
export { type Issue, Issues, MAX_ISSUES, MAX_NESTING } from './issue.js';
export {
  describeDefault,
  inputNamesOf,
  type JsonSchema,
  type SchemaMap,
  TAKES_NULL,
} from './json-schema.js';
export { keepDigits } from './keep-digits.js';
export { fieldsOf, Misspellings } from './misspellings.js';
export { parseJsonText } from './parse-json-text.js';
export { partOf, PATCHES, patchInput, restorePatches } from './patches.js';
export type { ConstraintSource } from './rules/rule-runner.js';
export { asText } from './scalar-converters.js';
export { SCHEMA_PREFIX, SchemaCatalog } from './schema-catalog.js';
export { ShapeReader } from './shape-reader.js';
export {
  builtInShape,
  type DtoClass,
  type DtoShape,
  enumValues,
  isOpaque,
  isFileType,
  itemOf,
  type SchemaShape,
  type Shape,
  type ValueType,
} from './shape.js';
export { createResultParser, type ResultParser } from './standard/create-result-parser.js';
export { isStructured, takesAbsence } from './standard/parse-input.js';
export {
  describeIssues,
  isStandardSchema,
  type SchemaResult,
  type SchemaType,
  type StandardSchema,
} from './standard/standard-schema.js';
export { toKeptJson } from './to-kept.js';
export {
  type JsonReplacer,
  toJson,
  toPlain,
  toPlainPayload,
  toPlainInput,
  toPlainUser,
  withPromisesAwaited,
} from './to-plain.js';
export { createResultEnforcer } from './result/create-result-enforcer.js';
export { asSerializedType, serializeWith } from './serialize-with.js';
export type { SerializeOptions } from './serializers-of.js';
export { type UntypedParts, untypedPartsOf, withUntypedCopied } from './untyped-parts.js';
export { withExcludedIfDeclared } from './with-excluded-if-declared.js';
export { WouldChange } from './would-change.js';
