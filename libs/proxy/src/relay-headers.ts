import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Request } from 'express';
import { type Call, HAS_OUR_TOKEN } from '#core';
import type { UpstreamTarget } from './upstream-target.js';

const OUR_COOKIE = /^\s*framex_(token|login_\w+)=/;
/** They describe one connection, or how to make one, and so stop at us. */
const HOP_BY_HOP = new Set([
  'alt-svc',
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'upgrade',
  'expect',
]);
/** Without these, a body would be read as the next request. */
const FRAMING = ['content-length', 'transfer-encoding'];

/** Like `Location`, each holds one address. */
const ADDRESSES = [
  'content-location',
  'operation-location',
  'resource-location',
  'azure-asyncoperation',
];
/** A `Refresh` is a delay and then an address, which may follow `url=` and may have quotes. */
const REFRESH = /^([\d.]+\s*[;,\s]\s*(?:url\s*=\s*)?(['"]?))(.+?)\2$/i;

/** They state who the client is, or what it has asked for. Some servers read `_` as `-`. */
const OF_CLIENT =
  /^((x-)?(original-)?forwarded(-.*)?|x-(real|client|cluster-client|originating|remote|proxyuser|azure-client|azure-socket|appengine-user)-?(ip|addr)|(true-client|cf-connecting|fastly-client|fly-client|client)-ip(v6)?|cf-(pseudo-ipv4|visitor)|cloudfront-(viewer-address|forwarded-proto)|x-envoy-(external-address|original-path)|x-(original|rewrite)-(url|uri|host)|x-(host|scheme|url-scheme|script-name)|front-end-https)$/;

function endToEnd(headers: IncomingHttpHeaders): string[] {
  const named = headers.connection?.toLowerCase().split(/\s*,\s*/) ?? [];
  return Object.keys(headers).filter(
    (name) => !HOP_BY_HOP.has(name) && (!named.includes(name) || FRAMING.includes(name)),
  );
}

/** What the upstream gets of a request to its own `path`. */
export function requestHeaders(
  target: UpstreamTarget,
  request: IncomingMessage,
  path: string,
  call: Call,
): IncomingHttpHeaders {
  const { headers: given, socket, app, ips } = request as Request;
  const trusts = app.get('trust proxy fn') as (address: string | undefined, hop: number) => boolean;
  const isBelieved = trusts(socket.remoteAddress, 0);
  const headers: IncomingHttpHeaders = {};
  for (const name of endToEnd(given)) {
    const plain = name.replaceAll('_', '-');
    if ((isBelieved && plain === name) || !OF_CLIENT.test(plain)) headers[name] = given[name];
  }
  // It belongs to the call's `traceparent`, which replaces the client's.
  delete headers.tracestate;
  if (
    headers.authorization !== undefined &&
    (HAS_OUR_TOKEN in request || target.isOurKey(headers.authorization))
  )
    delete headers.authorization;
  if (headers.cookie?.includes('framex_')) {
    headers.cookie = headers.cookie
      .split(';')
      .filter((cookie) => !OUR_COOKIE.test(cookie))
      .join(';')
      .trim();
    if (!headers.cookie) delete headers.cookie;
  }
  // One scheme only: servers take a list, as `xfwd` would make it, for the scheme itself.
  headers['x-forwarded-proto'] ??= 'encrypted' in socket ? 'https' : 'http';
  headers['x-forwarded-host'] ??= given.host ?? '';
  // A proxy in front of us may have taken off a prefix too. `server.root_path` says the same.
  const outer = target.publicPrefix === target.prefix ? headers['x-forwarded-prefix'] : undefined;
  if (target.publicPrefix)
    headers['x-forwarded-prefix'] = String(outer ?? '').replace(/\/$/, '') + target.publicPrefix;
  headers['x-forwarded-for'] = [...ips, socket.remoteAddress].filter(Boolean).join(', ');
  return Object.assign(headers, target.headersFor(path, call));
}

/** What the client gets of a reply, with the upstream's addresses mapped to the mount. */
export function replyHeaders(
  target: UpstreamTarget,
  given: IncomingHttpHeaders,
  path: string,
  request: IncomingMessage,
): Record<string, string | string[]> {
  const host = target.keepsHost ? request.headers.host : undefined;
  const headers: Record<string, string | string[]> = {};
  const published = (url: string): string => {
    const inside = target.inside(url, path, host);
    return inside === undefined ? url : target.publicPrefix + inside;
  };
  for (const name of endToEnd(given)) {
    const value = given[name] ?? '';
    if (name === 'location') headers[name] = target.mapLocation(String(value), path, host);
    else if (ADDRESSES.includes(name)) headers[name] = published(String(value));
    else if (name === 'refresh')
      headers[name] = String(value).replace(
        REFRESH,
        (_, before: string, quote: string, url: string) => before + published(url) + quote,
      );
    else if (name === 'link')
      headers[name] = String(value).replace(
        /(^|,\s*)<([^>]*)>/g,
        (_, before: string, url: string) => `${before}<${published(url)}>`,
      );
    else if (name === 'set-cookie')
      headers[name] = [value]
        .flat()
        .filter((cookie) => !OUR_COOKIE.test(cookie))
        .map((cookie) => mapCookie(target, cookie));
    else if (
      name !== 'transfer-encoding' &&
      !(name.startsWith('access-control-') && target.hasOwnCors)
    )
      headers[name] = value;
  }
  return headers;
}

function mapCookie(target: UpstreamTarget, cookie: string): string {
  const { base, publicPrefix, origin } = target;
  // A browser takes a `__Host-` cookie only for the whole site.
  if (/^\s*__Host-/i.test(cookie)) return cookie;
  const mapPath = (whole: string, head: string, given: string): string => {
    const path = target.withoutPrefix(given);
    if (`${base}/`.startsWith(path.replace(/\/?$/, '/'))) return head + (publicPrefix || '/');
    return path.startsWith(`${base}/`) ? head + publicPrefix + path.slice(base.length) : whole;
  };
  return cookie
    .replace(/(;\s*path=)(\/[^;\s]*)/i, mapPath)
    .replace(/;\s*domain=\.?([^;\s]*)/i, (whole, domain: string) =>
      domain.toLowerCase() === new URL(origin).hostname ? '' : whole,
    );
}
