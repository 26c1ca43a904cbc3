import type { Request } from 'express';
import qs from 'qs';

/** A URL is too short for more items. */
const OPTIONS = { arrayLimit: 10_000, depth: 8, plainObjects: true };

/**
 * The query, in which `ids[]=1`, `ids[0]=1` and `filter[name]=a`, as axios and jQuery send them, also
 * count for `ids` and `filter`.
 */
export function queryOf(
  { query, url }: Request,
  args: readonly { name: string }[],
): Record<string, unknown> {
  if (!/\[|%5b/i.test(url)) return query;
  // `page[size]` may be an argument of its own, and `sort[x]=1` is no part of `sort=name`.
  const standsAlone = (key: string): boolean => {
    const [, base, index] = /^(.+?)\[(\d*\]$)?/.exec(key) ?? [];
    return (
      base !== undefined &&
      (args.some(({ name }) => name === key) || (!index && Object.hasOwn(query, base)))
    );
  };
  const nested = Object.entries(query).filter(([key]) => !standsAlone(key));
  return { ...query, ...qs.parse(Object.fromEntries(nested) as Record<string, string>, OPTIONS) };
}
