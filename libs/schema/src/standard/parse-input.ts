import { isRecord, parseBoolean, singleOf } from '#common';
import { snakeCase } from '#config';
import { choicesOf, literalsOf, takesType, typesOf } from '../choices-of.js';
import {
  codeOfIssue,
  isCustomIssue,
  isOptionalByType,
  PREPROCESSED,
} from '../internals/schema-libraries.js';
import { findRoundedTexts } from '../find-rounded.js';
import { formFileOf } from '../form-file.js';
import { hasGaps, LIST_WITH_GAPS } from '../has-gaps.js';
import { Issues } from '../issue.js';
import type { JsonSchema } from '../json-schema.js';
import { parseJsonText } from '../parse-json-text.js';
import { partOf } from '../patches.js';
import { asText, SCALAR_CONVERTERS } from '../scalar-converters.js';
import type { SchemaShape } from '../shape.js';
import { dropDefaults } from './drop-defaults.js';
import { keysOf, type SchemaResult, type StandardSchema } from './standard-schema.js';
import { validateWithinBounds } from './validate-within-bounds.js';
import { withoutLeftOut } from './without-left-out.js';

/** What a schema makes of a value, or a promise of that. Its faults go to `issues`, at the place that they are at now. */
export function parseInput(
  { schema, input }: SchemaShape,
  given: unknown,
  { textual, fromForm, isPatch }: { textual: boolean; fromForm: boolean; isPatch: boolean },
  issues: Issues,
): unknown {
  const converted = textual && input ? fromText(given, input, input) : given;
  // In a patch, `null` asks for a field to be cleared.
  const value =
    input && (fromForm || !isPatch) ? withoutLeftOut(converted, input, fromForm) : converted;
  const loc = [...issues.path];
  const conclude = ({ value: parsed, issues: faults }: SchemaResult): unknown => {
    for (const fault of faults ?? []) {
      if (issues.full) break;
      const keys = keysOf(fault);
      const part = keys.reduce<unknown>(partOf, value);
      const isList = textual && hasGaps(part) && /array/i.test(fault.message);
      if (part === undefined && !isCustomIssue(fault)) issues.missing([...loc, ...keys]);
      else
        issues.add(snakeCase(codeOfIssue(fault)), isList ? LIST_WITH_GAPS : fault.message, [
          ...loc,
          ...keys,
        ]);
    }
    if (faults) return undefined;
    findRoundedTexts(value, parsed, issues, loc);
    if (isPatch && input) dropDefaults(parsed, value, input);
    return parsed;
  };
  const refuse = (error: unknown): undefined => {
    if (!isConversionError(error)) throw error;
    issues.add('value_error', 'Input has a value that cannot be converted', loc);
  };
  try {
    const result = validateWithinBounds(schema, value);
    return 'then' in result ? Promise.resolve(result).then(conclude, refuse) : conclude(result);
  } catch (error) {
    return refuse(error);
  }
}

/** As `BigInt`, `JSON.parse` and `new URL` throw in a transform. A schema may also ask a database, whose failure is ours. */
function isConversionError(error: unknown): boolean {
  const { name, code } = Object(error) as { name?: string; code?: string };
  return /^(Syntax|Range|URI)Error$/.test(name ?? '') || code === 'ERR_INVALID_URL';
}

/** Whether a schema takes `undefined` or `null`, as far as can be known at once. */
export function takesAbsence(schema: StandardSchema, absence: undefined | null): boolean {
  try {
    const result = schema['~standard'].validate(absence);
    if (!('then' in result)) return !result.issues;
    result.then(undefined, () => undefined);
    return absence === undefined && isOptionalByType(schema);
  } catch {
    return false;
  }
}

/** Text from a query, a path or a form, as the type that the schema takes. What does not convert is left for the schema to refuse. */
function fromText(given: unknown, schema: JsonSchema, root: JsonSchema): unknown {
  const choices = choicesOf(schema, root);
  if ([schema, ...choices].some((choice) => PREPROCESSED in Object(choice))) return asText(given);
  const file = choices.some(({ format }) => format === 'binary') && formFileOf(given);
  if (file) return file;
  const [{ allOf } = {}, ...others] = choices.filter(({ type }) => type !== 'null');
  if (Array.isArray(allOf) && !others.length)
    return allOf.reduce<unknown>((value, part) => fromText(value, part as JsonSchema, root), given);
  const takes = (type: string): JsonSchema | undefined =>
    choices.find((choice) => typesOf(choice).includes(type));
  const list = takes('array');
  const mayBeText = takesType(
    [...choices, ...choicesOf(list?.items ?? { type: 'null' }, root)],
    'string',
  );
  const value = mayBeText ? given : parseJsonText(given);
  if (value === undefined || value === null || choices.some((choice) => !typesOf(choice).length))
    return value;
  if (isRecord(value) && (takes('object') ?? !list)) {
    const objects = choices.filter((choice) => typesOf(choice).includes('object'));
    const { properties = {}, additionalProperties } =
      objects.find((choice) => mayBe(value, choice)) ?? objects[0] ?? {};
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [
        key,
        fromText(item, Object(partOf(properties, key) ?? additionalProperties) as JsonSchema, root),
      ]),
    );
  }
  if (
    list &&
    !hasGaps(value) &&
    (Array.isArray(value) || choices.every((choice) => choice === list || choice.type === 'null'))
  ) {
    const tuple = (list.prefixItems ?? []) as JsonSchema[];
    return [value]
      .flat()
      .map((item: unknown, index) => fromText(item, tuple[index] ?? list.items ?? {}, root));
  }
  // Of a parameter that is repeated though it is no list, the last value counts.
  if (Array.isArray(value)) return fromText(singleOf(value), schema, root);

  const isNumeric = takes('number') ?? takes('integer');
  if (typeof value === 'number' || typeof value === 'boolean')
    return takes('string') && !(typeof value === 'number' ? isNumeric : takes('boolean'))
      ? String(value)
      : value;
  if (typeof value !== 'string') return value;
  const text = choices.filter((choice) => typesOf(choice).includes('string'));
  if (text.some((choice) => literalsOf(choice)?.includes(value) ?? true)) return value;
  return (
    (isNumeric && SCALAR_CONVERTERS.number.convert(value, { textual: true })) ??
    (takes('boolean') && parseBoolean(value)) ??
    value
  );
}

/** Whether fields of text have what one branch of a union requires, and its tag. */
function mayBe(
  fields: Record<string, unknown>,
  { required = [], properties }: JsonSchema,
): boolean {
  return required.every((name) => {
    const given = partOf(fields, name);
    const tags = literalsOf(Object(partOf(properties, name)) as JsonSchema);
    return (
      given !== undefined && (tags?.some((tag) => tag === given || String(tag) === given) ?? true)
    );
  });
}

/** Whether a schema describes objects or lists of them, which travel as a body. */
export function isStructured(schema: JsonSchema, root = schema, depth = 0): boolean {
  return choicesOf(schema, root).some(
    (choice) =>
      typesOf(choice).includes('object') ||
      'allOf' in choice ||
      (choice.items !== undefined && depth < 8 && isStructured(choice.items, root, depth + 1)),
  );
}
