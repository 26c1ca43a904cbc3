import type { ServerResponse } from 'node:http';

const OF_CONTENT =
  /^(content-(disposition|encoding|language|location|range)|transfer-encoding|accept-ranges|etag|last-modified|x-raw-output|x-framex-file)$/;
/** `Cache-Control`, and its kin for a CDN. */
const OF_CACHING = /(^|-)cache-control$|^surrogate-control$/;
const DIRECTIVE = /(?:[^\s,"]|"[^"]*")+/g;
const RESTRICTING =
  /^(no-store|no-transform|(no-cache|private)(=.*)?|(must|proxy)-revalidate|(max-age|s-maxage)=0+)$/i;

/**
 * Before an error is sent, removes the headers that describe the reply that was meant, or that would let a cache keep
 * the error. All others stay, such as CORS, cookies, the request's id and what restricts a cache.
 */
export function dropHeadersOfSuccess(response: ServerResponse, status: number): void {
  for (const name of response.getHeaderNames()) {
    const value = String(response.getHeader(name));
    if (OF_CACHING.test(name)) {
      const kept = value.match(DIRECTIVE)?.filter((directive) => RESTRICTING.test(directive));
      if (kept?.length) response.setHeader(name, kept.join(', '));
      else response.removeHeader(name);
    } else if (name === 'expires') {
      if (Date.parse(value) > Date.now()) response.removeHeader(name);
    } else if (OF_CONTENT.test(name) && !(name === 'content-range' && status === 416)) {
      response.removeHeader(name);
    }
  }
}
