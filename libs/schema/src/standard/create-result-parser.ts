import { droppingUndeclared } from '../internals/schema-libraries.js';
import type { ValueType } from '../shape.js';
import { toPlain, withDecoratorsApplied } from '../to-plain.js';
import { isStandardSchema, keysOf, type SchemaResult, type SchemaType } from './standard-schema.js';

/** Gives what a schema makes of a result, or the faults that it finds. */
export type ResultParser = (result: unknown) => SchemaResult | Promise<SchemaResult>;

/** Nothing for a class. */
export function createResultParser(
  returns: ValueType | SchemaType | undefined,
): ResultParser | undefined {
  if (isStandardSchema(returns)) {
    const standard = droppingUndeclared(returns)['~standard'];
    // A schema may describe the result, with `z.date()`, or its JSON, with `z.iso.datetime()`.
    return (result) => {
      const orAsJson = (parsed: SchemaResult): ReturnType<ResultParser> =>
        parsed.issues && result !== undefined ? standard.validate(toPlain(result)) : parsed;
      const parsed = standard.validate(withDecoratorsApplied(result));
      return 'then' in parsed ? parsed.then(orAsJson) : orAsJson(parsed);
    };
  }
  const parseItem = Array.isArray(returns)
    ? createResultParser(returns[0] as SchemaType)
    : undefined;
  if (!parseItem) return undefined;
  return async (result) => {
    if (!Array.isArray(result)) return { issues: [{ message: 'Expected a list' }] };
    const value: unknown[] = [];
    for (const item of result) {
      const { value: parsed, issues } = await parseItem(item);
      if (issues)
        return {
          issues: Array.from(issues, (issue) => ({
            message: issue.message,
            path: [value.length, ...keysOf(issue)],
          })),
        };
      value.push(parsed);
    }
    return { value };
  };
}
