import { isRecord } from '#common';
import { choicesOf } from '../choices-of.js';
import type { JsonSchema } from '../json-schema.js';
import { partOf } from '../patches.js';

/** Takes out of what a schema has parsed the defaults that it added to the input. A list in a field is one value, and keeps them. */
export function dropDefaults(
  parsed: unknown,
  input: unknown,
  root: JsonSchema,
  schema = root,
): void {
  const choices = choicesOf(schema, root);
  if (Array.isArray(parsed) && schema === root) {
    const item = { anyOf: choices.map(({ items }) => items) };
    parsed.forEach((each, index) => dropDefaults(each, partOf(input, index), root, item));
  }
  if (!isRecord(parsed) || !isRecord(input)) return;
  for (const [key, item] of Object.entries(parsed)) {
    const anyOf = choices
      .map(
        ({ properties, additionalProperties }) => partOf(properties, key) ?? additionalProperties,
      )
      .filter(isRecord);
    if (partOf(input, key) !== undefined) dropDefaults(item, input[key], root, { anyOf });
    else if (anyOf.some((field) => 'default' in field)) Reflect.deleteProperty(parsed, key);
  }
}
