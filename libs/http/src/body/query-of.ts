import { isUtf8 } from 'node:buffer';
import type { Request } from 'express';
import { messageOf } from '#common';
import { type ArgumentDescription, invalidInput } from '#core';
import { type FormField, keysOf, nestFields } from './nest-fields.js';
import { percentDecoded } from './parse-url-encoded.js';

const SCALAR_TYPES: unknown[] = ['string', 'number', 'integer', 'boolean'];

/**
 * The query, in which `ids[]=1`, `ids[0]=1` and `filter[name]=a`, as axios and jQuery send them, also
 * count for `ids` and `filter`.
 */
export function queryOf(
  { query, url }: Request,
  args: readonly ArgumentDescription[],
): Record<string, unknown> {
  if (!/\[|%(5b|[89a-f])/i.test(url)) return query;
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
    for (const name of garbledIn(url))
      if (argumentOf(name) ?? argumentOf(keysOf(name)[0]))
        throw new Error(`"${name}" is not valid UTF-8 text. Encode it as encodeURIComponent does`);
    return { ...query, ...nestFields(fields) };
  } catch (error) {
    const msg = `The query cannot be read: ${messageOf(error)}`;
    throw invalidInput([{ type: 'query_invalid', loc: ['query'], msg }]);
  }
}

/** The names of the parameters in which Express has replaced bytes that are not UTF-8. */
function garbledIn(url: string): string[] {
  return (/\?(.*)/.exec(url)?.[1] ?? '')
    .split('&')
    .filter((pair) => !isUtf8(percentDecoded(pair)))
    .map((pair) => percentDecoded(pair.replace(/=.*/, '')).toString());
}
