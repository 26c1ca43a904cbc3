import { isRecord, losesDigits, parseBoolean, parseNumber } from '#common';
import { TOO_LONG_A_NUMBER } from './find-rounded.js';
import type { Issue } from './issue.js';
import type { ScalarKind } from './shape.js';
import { toPlainInput } from './to-plain.js';

interface Circumstances {
  /** It travels as text over HTTP. */
  readonly textual: boolean;
  /** `@Type` names this type. */
  readonly asked?: boolean;
  /** Nobody else has it. */
  readonly owned?: boolean;
  /** Where it is in the input. */
  readonly path?: Issue['loc'];
}

interface ScalarConverter {
  /** `undefined` means that the value does not fit. */
  convert(value: unknown, circumstances: Circumstances): unknown;
  readonly type: string;
  expected(value: unknown): string;
}

const ISO_DATE =
  /^(\d{4}-\d{2}-\d{2})(?:[T ](\d{2}:\d{2}(?::\d{2}(?:\.\d+)?)?)(Z|[+ -]\d{2}:?\d{2})?)?$/i;

function toNumber(value: unknown): number | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? value : undefined;
  const number = typeof value === 'string' ? parseNumber(value) : undefined;
  // A long id would otherwise turn into its neighbour.
  return number !== undefined && isTooLong(value) ? undefined : number;
}

function isTooLong(value: unknown): boolean {
  if (typeof value !== 'string' || !(Math.abs(Number(value)) > Number.MAX_SAFE_INTEGER))
    return false;
  return /^\s*[+-]?\d+\s*$/.test(value) || losesDigits(value);
}

/** ISO 8601 alone. A time with no zone is UTC, so that every replica reads the same instant. */
function toDate(value: unknown): Date | undefined {
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? undefined : new Date(value);
  const [, day, time = '00:00', zone = 'Z'] =
    ISO_DATE.exec(typeof value === 'string' ? value.trim() : '') ?? [];
  // An unescaped `+` in a query arrives as a space.
  const date = new Date(`${day}T${time}${zone.replace(' ', '+').toUpperCase()}`);
  if (!day || Number.isNaN(date.getTime())) return undefined;
  return new Date(day).toISOString().startsWith(day) ? date : undefined; // `Date` rolls 30 February over.
}

function copyUntyped(value: unknown, { owned, path }: Circumstances): unknown {
  return owned
    ? value
    : toPlainInput(
        value,
        'untyped',
        path?.findLast((key) => typeof key === 'string'),
      );
}

export const SCALAR_CONVERTERS: Record<ScalarKind, ScalarConverter> = {
  string: {
    type: 'string_type',
    expected: () => 'a valid string',
    convert(value, { textual, asked }) {
      if (typeof value === 'string') return value;
      if (value instanceof Date) return toDate(value)?.toISOString();
      return (textual || asked) && (typeof value === 'number' || typeof value === 'boolean')
        ? String(value)
        : undefined;
    },
  },
  number: {
    type: 'float_parsing',
    expected: (value) => (isTooLong(value) ? TOO_LONG_A_NUMBER : 'a valid number'),
    convert: toNumber,
  },
  integer: {
    type: 'int_parsing',
    expected: (value) =>
      (typeof value === 'string' || typeof value === 'number') &&
      Math.abs(Number(value)) > Number.MAX_SAFE_INTEGER
        ? TOO_LONG_A_NUMBER
        : 'a valid integer',
    convert(value) {
      const number = toNumber(value);
      return Number.isSafeInteger(number) ? number : undefined;
    },
  },
  boolean: {
    type: 'bool_parsing',
    expected: () => 'a valid boolean',
    convert(value) {
      if (typeof value === 'boolean') return value;
      return typeof value === 'string' || typeof value === 'number'
        ? parseBoolean(String(value))
        : undefined;
    },
  },
  date: {
    type: 'datetime_parsing',
    expected: () => 'an ISO 8601 date or time',
    convert: (value, { asked }) =>
      toDate(asked && typeof value === 'number' ? new Date(value) : value),
  },
  buffer: {
    type: 'bytes_type',
    expected: () => 'bytes',
    convert: (value) =>
      value instanceof Uint8Array || typeof value === 'string' ? Buffer.from(value) : undefined,
  },
  object: {
    type: 'dict_type',
    expected: () => 'an object',
    convert(value, circumstances) {
      const plain = copyUntyped(value, circumstances);
      return isRecord(plain) ? plain : undefined;
    },
  },
  any: {
    type: 'any',
    expected: () => 'JSON',
    convert: copyUntyped,
  },
};

/** As a query would carry it, for a function of the user's that was written for one. */
export function asText(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(asText);
  return typeof value === 'number' || typeof value === 'boolean' ? String(value) : value;
}
