import { isRecord } from '#common';
import type { JsonSchema } from './json-schema.js';
import { partOf } from './patches.js';

/** The alternatives of a schema, with references followed from `root`. */
export function choicesOf(schema: JsonSchema, root: JsonSchema, depth = 0): JsonSchema[] {
  if (!isRecord(schema)) return [];
  const target = schema.$ref?.split('/').slice(1).reduce<unknown>(partOf, root);
  const choices = (target ? [target] : (schema.anyOf ?? schema.oneOf)) as JsonSchema[] | undefined;
  return choices && depth < 8
    ? choices.flatMap((choice) => choicesOf(choice, root, depth + 1))
    : [schema];
}

export function literalsOf(schema: JsonSchema): unknown[] | undefined {
  return 'const' in schema ? [schema.const] : (schema.enum as unknown[] | undefined);
}

/** None if it takes any. */
export function typesOf(schema: JsonSchema): string[] {
  if (schema.type) return [schema.type].flat();
  const types = literalsOf(schema)?.map((value) => (value === null ? 'null' : typeof value));
  return [...new Set(types)];
}

export function takesType(choices: JsonSchema[], type: string): boolean {
  return choices.map(typesOf).some((types) => !types.length || types.includes(type));
}

/** Whether empty text may fit. A browser sends that for each field that is not filled in. */
export function takesBlank(choice: JsonSchema): boolean {
  return (
    takesType([choice], 'string') &&
    (literalsOf(choice)?.includes('') ?? (!choice.format && !choice.minLength))
  );
}
