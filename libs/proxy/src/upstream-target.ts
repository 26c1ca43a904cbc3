import type { FramexSettings } from '#config';
import { type Call, failure } from '#core';
import { detourFor, type PathRules } from '#openapi';
import type { UpstreamSettings } from './proxy-config.js';

export const OUR_COOKIE = /^\s*framex_(token|login_\w+)=/;

/** What relayed requests and calls by name share: where the upstream is, and what it is told. */
export class UpstreamTarget {
  readonly url: string;
  readonly origin: string;
  /** The path of `url`, with no trailing slash. */
  readonly base: string;
  readonly prefix: string;
  /** Our CORS headers then replace the upstream's. */
  readonly hasOwnCors: boolean;
  private readonly ourKeys: string[];

  constructor(
    { url, prefix }: UpstreamSettings,
    private readonly keys: PathRules<string[]>,
    /** Seconds of silence. */ readonly timeout: number,
    { auth, server }: FramexSettings,
  ) {
    this.url = url;
    this.origin = new URL(url).origin;
    this.base = url.slice(this.origin.length);
    this.prefix = prefix;
    this.hasOwnCors = server.corsOrigins.length > 0;
    this.ourKeys = [
      ...Object.values(auth.rules).flat(),
      ...(server.dashboardKey ? [server.dashboardKey] : []),
    ];
  }

  /** Where to connect: the upstream itself, unless a cassette is recording or replaying it. */
  get address(): { origin: string; base: string } {
    const detour = detourFor(this.origin);
    return detour ? { origin: detour.origin, base: detour.base + this.base } : this;
  }

  keyFor(path: string): string | undefined {
    return this.keys.find(path)?.value[0];
  }

  /** Also behind a scheme, as in `Bearer <key>`, which a confused client may add. */
  isOurKey(authorization: string): boolean {
    return (
      this.ourKeys.includes(authorization) ||
      this.ourKeys.includes(authorization.replace(/^\S+\s+/, ''))
    );
  }

  headersFor(path: string, call?: Call): Record<string, string> {
    const headers: Record<string, string> = {};
    const key = this.keyFor(path);
    if (key !== undefined) headers.authorization = key;
    if (!call) return headers;
    const { requestId, traceparent, tracestate, timeout } = call.context;
    headers['x-request-id'] = requestId;
    headers.traceparent = traceparent;
    if (tracestate !== undefined) headers.tracestate = tracestate;
    if (timeout !== undefined) headers['x-framex-timeout'] = Math.max(timeout, 0.001).toFixed(3);
    return headers;
  }

  /** The upstream's own path and query that a `Location` points to, or nothing if it leads outside. */
  inside(location: string, from: string): string | undefined {
    const url = URL.canParse(location, this.url + from)
      ? new URL(location, this.url + from)
      : undefined;
    // By host, since an upstream writes its own address with the scheme that we forwarded.
    if (url?.host !== new URL(this.origin).host || !`${url.pathname}/`.startsWith(`${this.base}/`))
      return undefined;
    // Two leading slashes would make the rest a host name.
    return `/${url.pathname.slice(this.base.length).replace(/^\/+/, '')}${url.search}${url.hash}`;
  }

  /** A `Location` as our caller should see it. */
  mapLocation(location: string, from: string): string {
    const inside = this.inside(location, from);
    return inside === undefined ? location : this.prefix + inside;
  }

  /** Clients get no address of the upstream's: the cause's code says enough. */
  explain(error: unknown): Error {
    const code = String((error as { code?: string | number }).code ?? 'no reply');
    if (/TIMEOUT|ETIMEDOUT/.test(code))
      return failure('UPSTREAM_TIMEOUT', `The upstream was silent for ${this.timeout} s`);
    return failure('UPSTREAM_FAILED', `The upstream cannot be reached or broke off (${code})`);
  }
}

/** Only these are sent again after a pooled connection turns out to be closed. */
export function isRepeatable(method: string | undefined): boolean {
  return method === 'GET' || method === 'HEAD';
}
