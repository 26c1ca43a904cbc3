import { unescape } from 'node:querystring';

/** One segment of a `$ref`, which is escaped as a JSON Pointer and then as a URL. */
export function decodePointerToken(token: string): string {
  return unescape(token).replaceAll('~1', '/').replaceAll('~0', '~');
}
