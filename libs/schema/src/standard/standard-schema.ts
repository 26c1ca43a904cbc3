/** A schema of zod, valibot, arktype or any other library that follows https://standardschema.dev. */
export interface StandardSchema {
  readonly '~standard': {
    readonly version: 1;
    readonly vendor: string;
    readonly validate: (value: unknown) => SchemaResult | Promise<SchemaResult>;
  };
}

/** A schema; in brackets, an array of what it describes. */
export type SchemaType = StandardSchema | readonly [SchemaType];

export interface SchemaResult {
  readonly value?: unknown;
  readonly issues?: readonly SchemaIssue[] | undefined;
}

export interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

export function isStandardSchema(value: unknown): value is StandardSchema {
  return (
    typeof (value as Partial<StandardSchema> | null | undefined)?.['~standard']?.validate ===
    'function'
  );
}

export function keysOf({ path = [] }: SchemaIssue): (string | number)[] {
  return Array.from(path, (step) => {
    const key = typeof step === 'object' ? step.key : step;
    return typeof key === 'number' ? key : String(key);
  });
}

/** The first few, each with its place. `whole` names the value itself. */
export function describeIssues(issues: readonly SchemaIssue[], whole: string): string {
  return Array.from(issues)
    .slice(0, 3)
    .map((issue) => `${keysOf(issue).join('.') || whole}: ${issue.message}`)
    .join('; ');
}
