import { isRecord } from '#common';
import { choicesOf, takesBlank, takesType } from '../choices-of.js';
import { PREPROCESSED } from '../internals/schema-libraries.js';
import type { JsonSchema } from '../json-schema.js';
import { partOf } from '../patches.js';

/**
 * Input without the fields that stand for being left out, where the schema would not take them: `null`
 * for an optional one, as Python sends it, and in a form empty text.
 */
export function withoutLeftOut(input: unknown, root: JsonSchema, fromForm: boolean): unknown {
  const strip = (value: unknown, schema: JsonSchema): unknown => {
    if (typeof value !== 'object' || value === null || isPreprocessed(schema, root)) return value;
    const choices = choicesOf(schema, root);
    if (Array.isArray(value)) {
      const item = { anyOf: choices.map(({ items }) => items) };
      return value.map((each) => strip(each, item));
    }
    if (!isRecord(value)) return value;
    const entries = Object.entries(value).flatMap(([key, item]) => {
      const owners = choices.filter(({ properties }) => partOf(properties, key));
      const field = { anyOf: owners.map(({ properties }) => partOf(properties, key)) };
      const isLeftOut =
        item === null
          ? owners.every(({ required }) => !required?.includes(key)) && refusesNull(field, root)
          : fromForm &&
            item === '' &&
            !isPreprocessed(field, root) &&
            !choicesOf(field, root).some(takesBlank);
      return owners.length && isLeftOut ? [] : [[key, strip(item, field)]];
    });
    return Object.fromEntries(entries);
  };
  return fromForm || holdsNull(input) ? strip(input, root) : input;
}

export function refusesNull(schema: JsonSchema, root: JsonSchema): boolean {
  return !isPreprocessed(schema, root) && !takesType(choicesOf(schema, root), 'null');
}

/** A function of the user's sees the value first, so the schema does not say what it takes. */
function isPreprocessed(schema: JsonSchema, root: JsonSchema): boolean {
  return [schema, ...((schema.anyOf ?? []) as unknown[]), ...choicesOf(schema, root)].some(
    (choice) => isRecord(choice) && PREPROCESSED in choice,
  );
}

function holdsNull(value: unknown): boolean {
  if (typeof value !== 'object' || Buffer.isBuffer(value)) return false;
  if (value === null) return true;
  if (Array.isArray(value)) return value.some(holdsNull);
  for (const key in value) if (holdsNull((value as Record<string, unknown>)[key])) return true;
  return false;
}
