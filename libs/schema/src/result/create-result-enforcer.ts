import { BootError } from '#common';
import type { DtoClass, ValueType } from '../shape.js';
import { createResultParser, type ResultParser } from '../standard/create-result-parser.js';
import { isStandardSchema, type SchemaType } from '../standard/standard-schema.js';
import { staticSchemaOf } from '../standard/static-schema-of.js';
import { explainNoFields, isOwnClass, resultClassOf } from './result-class.js';
import { ResultFilter, type ResultFilterOptions } from './result-filter.js';

/** Holds results to `returns`: a schema parses them, and a class leaves out what it does not declare. */
export function createResultEnforcer(
  returns: ValueType | SchemaType | undefined,
  options: ResultFilterOptions & { readonly subject: string },
): ResultParser | undefined {
  const parser = createResultParser(withSchemas(returns) as SchemaType);
  const [type] = [returns as unknown].flat(Infinity);
  if (parser || !isOwnClass(type)) return parser;
  refuseFieldless(type, options.subject);
  return (result) => ({ value: new ResultFilter(options).apply(result, () => type) });
}

/** A class with a `toJSON`, such as a Decimal, says by that what it sends. */
function refuseFieldless(returned: DtoClass, subject: string): void {
  const reached = new Set([returned]);
  for (const type of reached) {
    const { hasFields, parse, nested } = resultClassOf(type);
    if (parse || 'toJSON' in type.prototype) continue;
    const place = type === returned ? '' : ` ${returned.name}, and in that`;
    if (!hasFields) throw new BootError(explainNoFields(`${subject} returns${place}`, type));
    for (const each of nested) reached.add(each);
  }
}

function withSchemas(type: unknown): unknown {
  if (Array.isArray(type)) return type.map(withSchemas);
  return typeof type === 'function' && !isStandardSchema(type)
    ? (staticSchemaOf(type as DtoClass) ?? type)
    : type;
}
