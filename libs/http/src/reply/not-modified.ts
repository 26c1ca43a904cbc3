import type { Response } from 'express';
import { isReadingMethod } from '#core';

/**
 * Whether the client has the content that the reply's `ETag` or `Last-Modified` describes. Express's `fresh` says no
 * at `Cache-Control: no-cache`, which `fetch` adds to each request that has a condition. `toSet` has the headers that
 * the reply is yet to be given.
 */
export function isNotModified(response: Response, toSet?: Map<string, string[]>): boolean {
  const { method, headers } = response.req;
  if (response.statusCode !== 200 || !isReadingMethod(method)) return false;
  const { 'if-none-match': tags, 'if-modified-since': since = '' } = headers;
  const headerOf = (name: string): string =>
    String(response.getHeader(name) ?? toSet?.get(name)?.[0] ?? '');
  if (tags === undefined) return Date.parse(headerOf('last-modified')) <= Date.parse(since);
  const strong = (tag: string): string => tag.replace(/^W\//, '');
  const own = strong(headerOf('etag'));
  // A tag may hold a comma within its quotes. A handler may also have left the quotes out.
  return (tags.match(/(W\/)?"[^"]*"|[^\s,]+/g) ?? []).some(
    (tag) => tag === '*' || strong(tag) === own,
  );
}

export function sendNotModified(response: Response): void {
  for (const name of ['content-type', 'content-length', 'content-encoding'])
    response.removeHeader(name);
  response.status(304).end();
}
