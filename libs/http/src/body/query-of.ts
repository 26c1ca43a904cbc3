import { isUtf8 } from 'node:buffer';
import type { Request } from 'express';
import { messageOf } from '#common';
import { type ArgumentDescription, invalidInput } from '#core';
import { type FormField, keysOf, nestFields } from './nest-fields.js';
import { percentDecoded } from './parse-url-encoded.js';

const SCALAR_TYPES: unknown[] = ['string', 'number', 'integer', 'boolean'];
/** Express's own parser drops the parameters after so many. Each takes at least two characters. */
const MAX_KEYS = 1000;

/**
 * The query, in which `ids[]=1`, `ids[0]=1` and `filter[name]=a`, as axios and jQuery send them, also
 * count for `ids` and `filter`.
 */
export function queryOf(
  { query, url }: Request,
  args: readonly ArgumentDescription[],
): Record<string, unknown> {
  if (url.length < 2 * MAX_KEYS && !/\[|%(5b|[89a-f])/i.test(url)) return query;
  const argumentOf = (key?: string): ArgumentDescription | undefined =>
    args.find(({ name }) => name === key);
  // `page[size]` may be an argument of its own, and `sort[x]=1` is no part of the text in `sort=name`.
  const isNested = (key: string): boolean => {
    const [base = '', inner] = keysOf(key);
    if (inner === undefined || argumentOf(key)) return false;
    if (inner === '' || !Object.hasOwn(query, base)) return true;
    const whole = argumentOf(base);
    return whole !== undefined && !SCALAR_TYPES.includes(whole.schema.type);
  };
  const nested = new Set(
    Object.keys(query)
      .filter(isNested)
      .flatMap((key) => [key, keysOf(key)[0]]),
  );
  const fields = Object.entries(query)
    .filter(([key]) => nested.has(key))
    .flatMap(([key, values]) => [values].flat().map((value): FormField => [key, value]));
  try {
    checkWhole(url, query, args);
    return { ...query, ...nestFields(fields) };
  } catch (error) {
    const msg = `The query cannot be read: ${messageOf(error)}`;
    throw invalidInput([{ type: 'query_invalid', loc: ['query'], msg }]);
  }
}

/** Throws if Express has dropped parameters, or has replaced an argument's bytes that are not UTF-8. */
function checkWhole(url: string, query: object, args: readonly ArgumentDescription[]): void {
  const pairs = /\?(.*)/.exec(url)?.[1]?.match(/[^&]+/g) ?? [];
  if (pairs.length > MAX_KEYS && Object.values(query).flat().length <= MAX_KEYS)
    throw new Error(
      `it has more than ${MAX_KEYS} parameters. Send fewer, or create the app with new FramexAdapter()`,
    );
  for (const pair of pairs.filter((each) => !isUtf8(percentDecoded(each)))) {
    const key = percentDecoded(pair.replace(/=.*/, '')).toString();
    if (args.some(({ name }) => name === key || name === keysOf(key)[0]))
      throw new Error(`"${key}" is not valid UTF-8 text. Encode it as encodeURIComponent does`);
  }
}
