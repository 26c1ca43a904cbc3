import type { FramexSettings } from '#config';
import { type Api, type Call, failure, faultOf, withBackOff } from '#core';
import { PathRules } from '#paths';
import { Breaker } from './breaker.js';
import { detourFor } from './detour.js';
import type { UpstreamSettings } from './proxy-config.js';

/** Hears that a reply begins. If it gives an error, the reply is to be dropped with that, and the request is sent again. */
export type Replied = (status: number) => Error | undefined;

/** What relayed requests and calls by name share: where the upstream is, and what it is told. */
export class UpstreamTarget {
  readonly url: string;
  readonly origin: string;
  /** The path of `url`, with no trailing slash. */
  readonly base: string;
  readonly prefix: string;
  /** Our CORS headers then replace the upstream's. */
  readonly hasOwnCors: boolean;
  readonly breaker?: Breaker;
  /** The templates of its wildcard paths. */
  wildcards = new PathRules<string>([]);
  /** Where clients see the mount. */
  readonly publicPrefix: string;
  readonly retries: number;
  readonly keepsHost: boolean;
  /** Those of its document. */
  paths: readonly string[] = [];
  private readonly failureStatuses: readonly number[];
  private readonly ourKeys: string[];

  constructor(
    { url, prefix, retries, breaker, failureStatuses, keepHost }: UpstreamSettings,
    private readonly keys: PathRules<string[]>,
    /** Seconds of silence. */ readonly timeout: number,
    { auth, server }: FramexSettings,
  ) {
    this.url = url;
    this.origin = new URL(url).origin;
    this.base = url.slice(this.origin.length);
    this.prefix = prefix;
    this.publicPrefix = (server.rootPath ?? '') + prefix;
    this.retries = retries;
    this.failureStatuses = failureStatuses;
    this.keepsHost = keepHost;
    this.breaker = breaker && new Breaker(url, breaker);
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
    const template = this.wildcards.find(path)?.value;
    return (
      template ? this.keys.withTemplate(this.keys.findAll(path), template)[0] : this.keys.find(path)
    )?.value[0];
  }

  /** Sends within the breaker's and the retries' rules. `send` calls `replied` as soon as a reply begins. */
  attempt<T>(call: Call, repeatable: boolean, send: (replied: Replied) => Promise<T>): Promise<T> {
    const { breaker, retries } = this;
    if (!breaker && !retries) return send(() => undefined);
    const began = Date.now();
    let left = repeatable ? retries : 0;
    let failed = false;
    const once = async (): Promise<T> => {
      failed = false;
      const report = breaker?.enter();
      const isLast = left-- === 0;
      const seen = { reply: false };
      try {
        return await send((status) => {
          const isFailure = this.failureStatuses.includes(status);
          report?.(isFailure ? 'failed' : 'replied');
          // The last reply is passed on as it is.
          seen.reply = !isFailure || isLast || breaker?.state === 'open';
          return seen.reply ? undefined : this.explain({ code: `status ${status}` });
        });
      } catch (error) {
        failed =
          !seen.reply &&
          !call.reason &&
          ['UPSTREAM_FAILED', 'UPSTREAM_TIMEOUT'].includes(faultOf(error).code);
        // A deadline that the caller chose says nothing of the upstream. The operator's does.
        const timedOut =
          call.reason &&
          Date.now() - began >= ((call.api as Api | undefined)?.timeout ?? Infinity) * 900;
        report?.(failed || timedOut ? 'failed' : undefined);
        throw error;
      }
    };
    return withBackOff(call, left, () => failed, once);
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

  /**
   * The upstream's own path and query that a `Location` points to, or nothing if it leads outside. `host` is
   * the `Host` that it was sent, if that was not its own.
   */
  inside(location: string, from: string, host?: string): string | undefined {
    // Each character of a header is one byte, which a URL would encode as two.
    const escaped = location.replace(
      /[\x80-\xff]/g,
      (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
    );
    const url = URL.parse(escaped, this.url + from);
    // By host, since an upstream writes its own address with the scheme that we forwarded.
    const hosts = [this.origin, ...(host ? [`${url?.protocol}//${host}`] : [])];
    if (!url || !hosts.some((each) => URL.parse(each)?.host === url.host)) return undefined;
    const path = this.withoutPrefix(url.pathname);
    if (!`${path}/`.startsWith(`${this.base}/`)) return undefined;
    // Two leading slashes would make the rest a host name.
    return `/${path.slice(this.base.length).replace(/^\/+/, '')}${url.search}${url.hash}`;
  }

  /** Takes off what an upstream that honours `X-Forwarded-Prefix` has put before a path, unless its own paths begin so. */
  withoutPrefix(path: string): string {
    const { publicPrefix: prefix, base } = this;
    const isBelow = (each: string): boolean => `${each}/`.startsWith(`${prefix}/`);
    if (!prefix || !isBelow(path) || this.paths.some((own) => isBelow(base + own))) return path;
    const rest = path.slice(prefix.length) || '/';
    return `${rest}/`.startsWith(`${base}/`) ? rest : base + rest;
  }

  /** A `Location` as our caller should see it. */
  mapLocation(location: string, from: string, host?: string): string {
    const inside = this.inside(location, from, host);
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
