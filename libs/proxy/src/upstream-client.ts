import { Agent } from 'undici';
import {
  type ApiDescription,
  type Args,
  type Call,
  invalidInput,
  isAsyncIterable,
  PluginApiError,
} from '#core';
import { buildRequest, type IncomingReply, type OutgoingRequest, readReply } from '#openapi';
import type { Exposure } from './exposure.js';
import { isRepeatable, type UpstreamTarget } from './upstream-target.js';

const MAX_REDIRECTS = 5;
const MAX_RESENDS = 3;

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
    let request = await buildRequest(description, args);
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
      return await readReply(reply, { legalCodes: this.legalCodes, stream });
    } catch (error) {
      throw error instanceof PluginApiError ? error : (call.reason ?? this.target.explain(error));
    }
  }

  async send(request: OutgoingRequest, call?: Call, signal = call?.signal): Promise<IncomingReply> {
    const { origin, base } = this.target.address;
    const { method, body } = request;
    const headers = { ...request.headers, ...this.target.headersFor(request.path, call) };
    for (let resends = 0; ; resends++) {
      try {
        const reply = await this.agent.request({
          origin,
          path: base + request.path + request.query,
          method,
          headers,
          body,
          signal,
          idempotent: false,
        });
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
        if (!closed || !isRepeatable(request.method) || resends === MAX_RESENDS)
          throw call?.reason ?? this.target.explain(error);
      }
    }
  }

  close(): Promise<void> {
    return this.agent.destroy();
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
    if (status >= 307) return { ...request, path, query };
    const headers = Object.entries(request.headers).filter(
      ([name]) => !name.startsWith('content-'),
    );
    return { method: 'GET', path, query, headers: Object.fromEntries(headers) };
  }
}
