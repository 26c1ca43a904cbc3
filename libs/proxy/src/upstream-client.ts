import { Readable } from 'node:stream';
import { Agent } from 'undici';
import {
  type ApiDescription,
  type Args,
  type Call,
  failure,
  type HttpFields,
  invalidInput,
  isAsyncIterable,
  isReadingMethod,
  PluginApiError,
} from '#core';
import { buildRequest, type IncomingReply, type OutgoingRequest, readReply } from '#openapi';
import { concealKey, mayQuoteKey } from './conceal-key.js';
import { detourFor } from './detour.js';
import type { Exposure } from './exposure.js';
import { withOneTrace } from './internals/with-one-trace.js';
import { type UpstreamTarget } from './upstream-target.js';

const MAX_REDIRECTS = 20;
const MAX_RESENDS = 3;
/** `fetch` drops these with the body, when a redirect turns a request into a GET. */
const OF_BODY = /^content-(type|encoding|language|location)$/;
const OURS_TO_SET =
  /^(host|connection|keep-alive|upgrade|expect|content-length|transfer-encoding)$/;

/** Calls an upstream by name, and fetches its document. */
export class UpstreamClient {
  private readonly agent: Agent;

  constructor(
    private readonly target: UpstreamTarget,
    private readonly legalCodes: readonly number[],
  ) {
    this.agent = new Agent({
      headersTimeout: target.timeout * 1000,
      bodyTimeout: target.timeout * 1000,
    });
  }

  async call(
    description: ApiDescription,
    args: Args,
    call: Call,
    exposure: Exposure,
  ): Promise<unknown> {
    const built = await buildRequest(description, args);
    let request = {
      ...built,
      headers: { ...built.headers, ...checkedHeaders(call.http?.headers) },
    };
    if (!exposure.admits(description.route?.path ?? '', request.path)) {
      const names = description.args
        .filter((argument) => argument.in === 'path')
        .map(({ name }) => name);
      throw invalidInput([
        {
          type: 'path_segment',
          loc: ['path', names.join(', ')],
          msg: 'Input should be one path segment, of a path that the proxy allows',
        },
      ]);
    }

    let reply = await this.send(request, call);
    for (let hops = 0; hops < MAX_REDIRECTS; hops++) {
      const next = this.redirected(request, reply);
      if (!next || !exposure.reaches(next.path)) break;
      reply.body.destroy();
      if (request.method === 'POST' && reply.status === 301)
        throw postWasMoved(this.target.prefix + next.path + next.query);
      reply = await this.send((request = next), call);
    }
    const { location } = reply.headers;
    if (typeof location === 'string')
      reply.headers.location = this.target.mapLocation(location, request.path);
    const result = await this.read(reply, call, description.stream);
    return description.stream && !isAsyncIterable(result) ? [result] : result;
  }

  async read(reply: IncomingReply, call: Call, stream?: boolean): Promise<unknown> {
    try {
      return await readReply(reply, { legalCodes: this.legalCodes, stream, isForeign: true });
    } catch (error) {
      throw error instanceof PluginApiError ? error : (call.reason ?? this.target.explain(error));
    }
  }

  async send(request: OutgoingRequest, call: Call): Promise<IncomingReply> {
    const { target } = this;
    const headers = { ...target.headersFor(request.path, call), ...request.headers };
    const reply = await target.attempt(call, isReadingMethod(request.method), async (replied) => {
      const begun = await this.request({ ...request, headers }, target.address, call.signal).catch(
        (error: Error) => {
          throw call.reason ?? error;
        },
      );
      const failed = replied(begun.status);
      if (!failed) return begun;
      begun.body.destroy();
      throw failed;
    });
    // These have no body to decode.
    if (request.method === 'HEAD' || [204, 304].includes(reply.status))
      delete reply.headers['content-encoding'];
    const key = target.keyFor(request.path);
    // An error page may list the request's headers, and goes to the log.
    if (key === undefined || !(reply.status >= 500 || mayQuoteKey(reply))) return reply;
    const bytes = await concealKey(reply, key).catch((error: unknown) => {
      throw call.reason ?? target.explain(error);
    });
    return { ...reply, body: Readable.from([bytes]) };
  }

  /** `place` is a full URL or a path below the upstream's. The upstream's key goes to its own origin alone. */
  async fetchDocument(
    place: string,
    isUrl: boolean,
    signal: AbortSignal,
  ): Promise<IncomingReply & { path: string }> {
    const { target } = this;
    const url = new URL(isUrl ? place : `${target.url}/${place.replace(/^\/+/, '')}`);
    const isOwn = url.origin === target.origin;
    const isBelow = isOwn && url.pathname.startsWith(`${target.base}/`);
    const path = url.pathname.slice(isBelow ? target.base.length : 0);
    const headers = {
      accept: 'application/json, application/yaml',
      ...(isOwn && target.headersFor(path)),
    };
    const address = isBelow
      ? target.address
      : (detourFor(url.origin) ?? { origin: url.origin, base: '' });
    return {
      ...(await this.request({ method: 'GET', path, query: url.search, headers }, address, signal)),
      path,
    };
  }

  close(): Promise<void> {
    return this.agent.destroy();
  }

  private async request(
    request: OutgoingRequest,
    { origin, base }: UpstreamTarget['address'],
    signal: AbortSignal,
  ): Promise<IncomingReply> {
    const { method, headers, body } = request;
    const path = base + request.path + request.query;
    for (let resends = 0; ; resends++) {
      try {
        const reply = await withOneTrace(() =>
          this.agent.request({ origin, path, method, headers, body, signal, idempotent: false }),
        );
        // An unread body that is destroyed emits an error, which must not end the process.
        return {
          status: reply.statusCode,
          headers: reply.headers,
          body: reply.body.on('error', () => undefined),
        };
      } catch (error) {
        const closed = ['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'].includes(
          (error as { code: string }).code,
        );
        if (
          !closed ||
          !isReadingMethod(request.method) ||
          resends === MAX_RESENDS ||
          this.target.retries
        )
          throw this.target.explain(error);
      }
    }
  }

  private redirected(
    request: OutgoingRequest,
    { status, headers: { location } }: IncomingReply,
  ): OutgoingRequest | undefined {
    const inside =
      [301, 302, 303, 307, 308].includes(status) && typeof location === 'string'
        ? this.target.inside(location, request.path)
        : undefined;
    if (inside === undefined) return undefined;
    const { pathname: path, search: query } = new URL(inside, this.target.origin);
    const isSeeOther =
      status === 303 ? request.method !== 'HEAD' : status === 302 && request.method === 'POST';
    if (!isSeeOther || request.method === 'GET') return { ...request, path, query };
    const headers = Object.entries(request.headers).filter(([name]) => !OF_BODY.test(name));
    return { method: 'GET', path, query, headers: Object.fromEntries(headers) };
  }
}

/** `fetch` would go on with a GET, whose success would hide that the write was never made. */
function postWasMoved(location: string): PluginApiError {
  return failure(
    'UPSTREAM_FAILED',
    `The upstream answered a POST with 301 to ${location}, and so has not carried it out. Call the API there, or have the upstream answer 308`,
    { data: { location } },
  );
}

/** The call option `headers`, with lower-case names. */
function checkedHeaders(given: HttpFields['headers'] = {}): Record<string, string> {
  const entries = Object.entries(given).map(([name, value]): [string, string] => [
    name.toLowerCase(),
    value,
  ]);
  const wrong = entries.find(
    ([name, value]) =>
      !/^[\w!#$%&'*+.^`|~-]+$/.test(name) ||
      OURS_TO_SET.test(name) ||
      typeof value !== 'string' ||
      !/^[\t -~]*$/.test(value),
  );
  if (!wrong) return Object.fromEntries(entries);
  throw invalidInput([
    {
      type: 'header_value',
      loc: ['header', wrong[0]],
      msg: 'Input should be one line of ASCII text, in a header that does not describe the connection',
    },
  ]);
}
