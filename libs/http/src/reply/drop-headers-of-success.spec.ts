import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { expect, test } from 'vitest';
import { dropHeadersOfSuccess } from './drop-headers-of-success.js';

test.each([
  ['Cache-Control', 'no-store', 'no-store'],
  ['Cache-Control', 'public, max-age=600', undefined],
  ['Cache-Control', 'Private, max-age=600, must-revalidate', 'Private, must-revalidate'],
  ['Cache-Control', 'max-age=0, stale-if-error=60', 'max-age=0'],
  ['Cache-Control', 'no-cache="a, b", immutable', 'no-cache="a, b"'],
  ['CDN-Cache-Control', 'max-age=600', undefined],
  ['Surrogate-Control', 'no-store', 'no-store'],
  ['Pragma', 'no-cache', 'no-cache'],
  ['Vary', 'Cookie', 'Cookie'],
  ['Expires', '0', '0'],
  ['Expires', 'Fri, 01 Jan 2999 00:00:00 GMT', undefined],
  ['Content-Security-Policy', "default-src 'none'", "default-src 'none'"],
  ['ETag', '"a"', undefined],
])('of %s: %s, an error keeps %s', (name, value, kept) => {
  const response = new ServerResponse(new IncomingMessage(new Socket())).setHeader(name, value);
  dropHeadersOfSuccess(response, 500);
  expect(response.getHeader(name)).toBe(kept);
});
