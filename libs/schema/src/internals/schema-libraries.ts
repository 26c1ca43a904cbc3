// What zod, valibot and arktype do beyond the standard.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { JsonSchema } from '../json-schema.js';
import type { SchemaIssue, StandardSchema } from '../standard/standard-schema.js';

type Side = 'input' | 'output';
type Converters = Partial<Record<Side, (options: object) => JsonSchema>>;

interface ZodSchema {
  readonly _zod: { readonly def: { readonly type: string; readonly in?: ZodSchema } };
}

/** A keyword of ours: the schema describes what a function makes of the input, and not the input. */
export const PREPROCESSED = 'x-framex-preprocessed';

const DATE = { type: 'string', format: 'date-time' };

/** Each would throw at a Date or a transform, which JSON Schema cannot say. */
const OPTIONS: Record<string, object> = {
  zod: {
    unrepresentable: 'any',
    override({ zodSchema, jsonSchema }: { zodSchema: ZodSchema; jsonSchema: object }) {
      const { type, in: first } = zodSchema._zod.def;
      if (type === 'date') Object.assign(jsonSchema, DATE);
      if (type === 'pipe' && first?._zod.def.type === 'transform')
        Object.assign(jsonSchema, { [PREPROCESSED]: true });
    },
  },
  valibot: {
    errorMode: 'ignore',
    overrideSchema: ({ valibotSchema }: { valibotSchema: { type: string } }) =>
      valibotSchema.type === 'date' ? DATE : undefined,
  },
  arktype: { fallback: { date: () => DATE, default: ({ base }: { base: object }) => base } },
};

/** These keep their converter in a module of its own. */
const CONVERTERS: Record<
  string,
  { module: string; convert(exported: never, schema: StandardSchema, side: Side): JsonSchema }
> = {
  valibot: {
    module: '@valibot/to-json-schema',
    convert: (
      { toJsonSchema }: { toJsonSchema: (...given: unknown[]) => JsonSchema },
      schema,
      typeMode,
    ) => toJsonSchema(schema, { ...OPTIONS.valibot, typeMode, target: 'draft-2020-12' }),
  },
  zod: {
    module: 'zod/v4/core',
    convert: (
      { toJSONSchema }: { toJSONSchema: (...given: unknown[]) => JsonSchema },
      schema,
      io,
    ) => toJSONSchema(schema, { ...OPTIONS.zod, io }),
  },
};

export function jsonSchemaOf(schema: StandardSchema, side: Side): JsonSchema | undefined {
  const { vendor, jsonSchema } = schema['~standard'] as { vendor: string; jsonSchema?: Converters };
  const fallback = CONVERTERS[vendor];
  try {
    const json =
      jsonSchema?.[side]?.({ target: 'draft-2020-12', libraryOptions: OPTIONS[vendor] }) ??
      fallback?.convert(load(fallback.module) as never, schema, side);
    return json && (JSON.parse(JSON.stringify({ ...json, $schema: undefined })) as JsonSchema);
  } catch {
    return undefined;
  }
}

function load(module: string): unknown {
  try {
    return createRequire(import.meta.url)(module);
  } catch {
    return createRequire(join(process.cwd(), 'package.json'))(module);
  }
}

export function explainNoJsonSchema({ '~standard': { vendor } }: StandardSchema): string {
  const advice =
    { valibot: 'Install @valibot/to-json-schema.', zod: 'Write it with zod 4.' }[vendor] ??
    'Use a version with Standard JSON Schema.';
  return `has a ${vendor} schema that gives no JSON Schema, so docs, contracts and types say nothing of it, and text is not converted for it. ${advice}`;
}

/** The `type` of a fault: the code of zod and arktype, or the type of valibot. */
export function codeOfIssue(issue: SchemaIssue): string {
  const { code, type } = issue as { code?: unknown; type?: unknown };
  return [code, type].find((name) => typeof name === 'string') ?? 'value_error';
}

/** Whether a function of the user's raised it, which may have looked at any part of the input. */
export function isCustomIssue(issue: SchemaIssue): boolean {
  return /custom|check|predicate|transform|value_error/.test(codeOfIssue(issue));
}

/** For a union that no choice fits, the faults of each choice. Their paths start at the union. */
export function branchesOf(issue: SchemaIssue): SchemaIssue[][] | undefined {
  const { errors, issues } = issue as { errors?: SchemaIssue[][]; issues?: SchemaIssue[] };
  if (codeOfIssue(issue) === 'invalid_union') return errors;
  return codeOfIssue(issue) === 'union' && issues ? [issues] : undefined;
}

/** An async valibot schema cannot be asked at boot whether it takes an absent value. */
export function isOptionalByType(schema: StandardSchema): boolean {
  return /^(optional|nullish|undefinedable)$/.test(String((schema as { type?: unknown }).type));
}

/** zod and valibot drop the keys that a schema does not declare. arktype must be told to. */
export function droppingUndeclared(schema: StandardSchema): StandardSchema {
  const { onDeepUndeclaredKey } = schema as {
    onDeepUndeclaredKey?: (behaviour: string) => StandardSchema;
  };
  return onDeepUndeclaredKey?.call(schema, 'delete') ?? schema;
}
