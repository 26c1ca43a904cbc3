import { serialize } from 'node:v8';

const BUILT_IN = [
  TypeError,
  RangeError,
  SyntaxError,
  ReferenceError,
  URIError,
  EvalError,
  AggregateError,
];
const MAX_DEPTH = 16;

/** A value, or an error with all that cloning would drop. */
export type Detail =
  | { value: unknown }
  | { list: Detail[] }
  | { type: number; fields: [name: string, detail: Detail, enumerable: boolean][] };

export function canClone(value: unknown): boolean {
  try {
    serialize(value);
    return true;
  } catch {
    return false;
  }
}

/** Nothing for what cannot be cloned, or leads back to itself. */
export function packDetail(value: unknown, above: unknown[] = []): Detail | undefined {
  if (above.includes(value) || above.length > MAX_DEPTH) return undefined;
  const inner = (each: unknown): Detail | undefined => packDetail(each, [...above, value]);
  if (Array.isArray(value) && value.some((each) => each instanceof Error))
    return { list: value.map((each) => inner(each) ?? { value: undefined }) };
  if (!(value instanceof Error)) return canClone(value) ? { value } : undefined;
  return {
    type: BUILT_IN.findIndex((type) => value instanceof type),
    fields: [...new Set(['name', 'message', 'code', ...Object.getOwnPropertyNames(value)])].flatMap(
      (name) => {
        const detail = name in value ? inner(Reflect.get(value, name)) : undefined;
        return detail
          ? [[name, detail, Object.prototype.propertyIsEnumerable.call(value, name)]]
          : [];
      },
    ),
  };
}

/** An error is rebuilt on `base`, if there is one, whose own fields stand. */
export function unpackDetail(detail: Detail, base?: Error): unknown {
  if ('value' in detail) return detail.value;
  if ('list' in detail) return detail.list.map((each) => unpackDetail(each));
  const error =
    base ??
    (Object.setPrototypeOf(new Error(), (BUILT_IN[detail.type] ?? Error).prototype) as Error);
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
