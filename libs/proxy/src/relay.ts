import {
  Agent,
  type ClientRequest,
  type IncomingHttpHeaders,
  type IncomingMessage,
  type Server,
  type ServerResponse,
} from 'node:http';
import { Agent as SecureAgent } from 'node:https';
import { createProxyMiddleware, type RequestHandler } from 'http-proxy-middleware';
import { type Call, HAS_OUR_TOKEN } from '#core';
import { hasBody } from '#openapi';
import { isRepeatable, OUR_COOKIE, type UpstreamTarget } from './upstream-target.js';

/** They describe one connection, and so stop at us. */
const HOP_BY_HOP = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'te',
  'trailer',
  'upgrade',
  'expect',
]);
/** Below the five seconds after which uvicorn and Node close an idle connection. */
const IDLE_MS = 4000;

interface Passage {
  readonly path: string;
  readonly call: Call;
  readonly chunked: boolean;
  outgoing?: ClientRequest;
  answered?: boolean;
  send(): void;
  /** http-proxy reads what to send off the request itself, which the host's loggers read later. */
  restore(): void;
  settle(error?: Error): void;
}

const PASSAGE = Symbol('framex.passage');
type Passing = IncomingMessage & { [PASSAGE]: Passage };

/** Passes HTTP requests to one upstream and its replies back, as bytes and unbuffered. */
export class Relay {
  private readonly proxies = new Map<
    string,
    { agent: Agent; middleware: RequestHandler<Passing> }
  >();

  constructor(private readonly target: UpstreamTarget) {}

  /** Resolves when the reply is complete. `path` is the upstream's own. */
  pass(
    request: IncomingMessage,
    response: ServerResponse,
    path: string,
    call: Call,
  ): Promise<void> {
    const { url = '', headers: own } = request;
    const query = /\?[^#]*/.exec(url)?.[0] ?? '';
    const headers = this.headersFor(request, path, call);

    return new Promise((resolve, reject) => {
      const passage: Passage = {
        path,
        call,
        chunked: headers['transfer-encoding'] !== undefined,
        send: () => {
          passage.outgoing = undefined;
          const { origin, base } = this.target.address;
          const passing = Object.assign(request, {
            url: base + path + query,
            headers,
            [PASSAGE]: passage,
          });
          void this.proxyTo(origin, request)(passing, response, (error: unknown = {}) =>
            passage.settle(this.target.explain(error)),
          );
        },
        restore: () => void Object.assign(request, { url, headers: own }),
        settle(error) {
          passage.restore();
          stopListening();
          if (!error) return resolve();
          passage.outgoing?.destroy();
          reject(error);
        },
      };
      const stopListening = call.onAbort((reason) => passage.outgoing?.destroy(reason));
      response.once('close', () =>
        response.writableFinished
          ? passage.settle()
          : passage.settle(call.reason ?? new Error('The client left')),
      );
      passage.send();
    });
  }

  close(): void {
    for (const { agent } of this.proxies.values()) agent.destroy();
  }

  private proxyTo(origin: string, { socket }: IncomingMessage): RequestHandler<Passing> {
    const known = this.proxies.get(origin);
    if (known) return known.middleware;
    // Each middleware listens for the server's close, and Node warns of the eleventh.
    const { server } = socket as { server?: Server };
    if (server?.getMaxListeners()) server.setMaxListeners(server.getMaxListeners() + 1);
    const agent = new (origin.startsWith('https:') ? SecureAgent : Agent)({
      keepAlive: true,
      timeout: IDLE_MS,
      maxFreeSockets: 1024,
    });
    const middleware = createProxyMiddleware<Passing>({
      target: origin,
      agent,
      changeOrigin: true,
      selfHandleResponse: true,
      // The default plugins answer errors in plain text and add a listener to every socket.
      ejectPlugins: true,
      plugins: [
        (server) => {
          server.on('proxyReq', (outgoing, request) => this.onRequest(outgoing, request[PASSAGE]));
          server.on('proxyRes', (reply, request, response) =>
            this.onReply(reply, response, request[PASSAGE]),
          );
          server.on('error', (error, request) => this.onError(error, request));
        },
      ],
    });
    this.proxies.set(origin, { agent, middleware });
    return middleware;
  }

  private headersFor(request: IncomingMessage, path: string, call: Call): IncomingHttpHeaders {
    const { headers: given, socket } = request;
    const headers: IncomingHttpHeaders = {};
    for (const name in given) if (!HOP_BY_HOP.has(name)) headers[name] = given[name];
    // It belongs to the call's `traceparent`, which replaces the client's.
    delete headers.tracestate;
    if (
      headers.authorization !== undefined &&
      (HAS_OUR_TOKEN in request || this.target.isOurKey(headers.authorization))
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
    headers['x-forwarded-for'] = [given['x-forwarded-for'], socket.remoteAddress]
      .filter(Boolean)
      .join(', ');
    return Object.assign(headers, this.target.headersFor(path, call));
  }

  private onRequest(outgoing: ClientRequest, passage: Passage): void {
    passage.outgoing = outgoing;
    passage.restore();
    if (passage.call.reason) return void outgoing.destroy(passage.call.reason);
    // http-proxy declares a chunked DELETE empty, and its body would be read as the next request.
    if (passage.chunked && outgoing.hasHeader('content-length')) {
      outgoing.removeHeader('content-length');
      outgoing.setHeader('transfer-encoding', 'chunked');
    }
    outgoing.setTimeout(this.target.timeout * 1000, () =>
      passage.settle(this.target.explain({ code: 'ETIMEDOUT' })),
    );
  }

  private onReply(reply: IncomingMessage, response: ServerResponse, passage: Passage): void {
    const { statusCode = 502, headers } = reply;
    passage.answered = true;
    passage.call.status = statusCode;
    reply.on('error', (error) => passage.settle(this.target.explain(error)));
    if (response.headersSent || statusCode < 200)
      return passage.settle(this.target.explain({ code: `status ${statusCode}` }));

    for (const name in headers) {
      const value = headers[name] ?? '';
      if (HOP_BY_HOP.has(name) || name === 'transfer-encoding') continue;
      if (name === 'location')
        response.setHeader(name, this.target.mapLocation(String(value), passage.path));
      else if (name === 'set-cookie')
        response.appendHeader(
          name,
          [value].flat().filter((cookie) => !OUR_COOKIE.test(cookie)),
        );
      else if (name === 'vary') response.appendHeader(name, value);
      else if (!name.startsWith('access-control-') || !this.target.hasOwnCors)
        response.setHeader(name, value);
    }
    const open = headers['content-length'] === undefined;
    // Keeps the host's compression middleware from holding events back.
    if (open && headers['content-type']?.startsWith('text/event-stream'))
      response.appendHeader('cache-control', 'no-transform');
    response.writeHead(statusCode);
    if (open) response.flushHeaders();
    reply.pipe(response);
  }

  private onError(error: Error, request: Passing): void {
    const passage = request[PASSAGE];
    const stale =
      passage.outgoing?.reusedSocket &&
      ['ECONNRESET', 'EPIPE'].includes((error as NodeJS.ErrnoException).code ?? '');
    if (
      stale &&
      !passage.answered &&
      !passage.call.ended &&
      !passage.call.reason &&
      isRepeatable(request.method) &&
      !hasBody(request)
    )
      passage.send();
    // An upstream may answer, and close, before it has read the whole upload.
    else if (!passage.answered) passage.settle(passage.call.reason ?? this.target.explain(error));
  }
}
