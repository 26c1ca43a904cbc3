import type { Request } from 'express';
import qs from 'qs';

/** A URL is too short for more items. */
const OPTIONS = { arrayLimit: 10_000, depth: 8, plainObjects: true };

/** The query, in which `ids[]=1`, `ids[0]=1` and `filter[name]=a`, as axios and jQuery send them, also count for `ids` and `filter`. */
export function queryOf({ query, url }: Request): Record<string, unknown> {
  return /\[|%5b/i.test(url)
    ? { ...query, ...qs.parse(query as Record<string, string>, OPTIONS) }
    : query;
}
