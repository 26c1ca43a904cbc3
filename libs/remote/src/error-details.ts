import { serialize } from 'node:v8';
import { isRecord } from '#common';

const BUILT_IN = [
  TypeError,
  RangeError,
  SyntaxError,
  ReferenceError,
  URIError,
  EvalError,
  AggregateError,
];
/** Beyond these, values are cloned whole or left out. */
const MAX_DEPTH = 16;
const MAX_VALUES = 10_000;

type Field = [name: string, detail: Detail, enumerable: boolean];

/** A value, or a list, an object or an error with all that cloning would drop. */
export type Detail = { value: unknown } | { list: Detail[] } | { fields: Field[]; type?: number };

export function canClone(value: unknown): boolean {
  try {
    serialize(value);
    return true;
  } catch {
    return false;
  }
}

/** Nothing for what cannot be cloned, or leads back to itself. */
export function packDetail(
  value: unknown,
  above: unknown[] = [],
  budget = { left: MAX_VALUES },
): Detail | undefined {
  if (above.includes(value)) return undefined;
  if (above.length > MAX_DEPTH || --budget.left < 0) return canClone(value) ? { value } : undefined;
  const inner = (each: unknown): Detail | undefined => packDetail(each, [...above, value], budget);
  const fieldsOf = (names: string[]): Field[] =>
    names.flatMap((name): Field[] => {
      try {
        const detail =
          name in (value as object) ? inner(Reflect.get(value as object, name)) : undefined;
        return detail
          ? [[name, detail, Object.prototype.propertyIsEnumerable.call(value, name)]]
          : [];
      } catch {
        return []; // A getter that throws.
      }
    });
  if (value instanceof Error)
    return {
      type: BUILT_IN.findIndex((type) => value instanceof type),
      fields: fieldsOf([
        ...new Set(['name', 'message', 'code', ...Object.getOwnPropertyNames(value)]),
      ]),
    };
  if (Array.isArray(value))
    return { list: value.map((each) => inner(each) ?? { value: undefined }) };
  if (isRecord(value)) return { fields: fieldsOf(Object.keys(value)) };
  return canClone(value) ? { value } : undefined;
}

/** An error is rebuilt on `base`, if there is one, whose own fields stand. */
export function unpackDetail(detail: Detail, base?: Error): unknown {
  if ('value' in detail) return detail.value;
  if ('list' in detail) return detail.list.map((each) => unpackDetail(each));
  const error =
    base ??
    (detail.type === undefined
      ? {}
      : (Object.setPrototypeOf(new Error(), (BUILT_IN[detail.type] ?? Error).prototype) as Error));
  for (const [name, inner, enumerable] of detail.fields)
    if (!base || Reflect.get(base, name) === undefined)
      Object.defineProperty(error, name, {
        value: unpackDetail(inner),
        enumerable,
        writable: true,
        configurable: true,
      });
  return error;
}
