import type { Agent, ClientRequest, IncomingMessage, Server, ServerResponse } from 'node:http';
import { createProxyMiddleware, type RequestHandler } from 'http-proxy-middleware';
import {
  bodyOf,
  type Call,
  failure,
  flushHead,
  INVITE_BODY,
  type Inviting,
  isReadingMethod,
} from '#core';
import { hasBody } from '#openapi';
import { concealKey, mayQuoteKey } from './conceal-key.js';
import { createAgent } from './create-agent.js';
import { replyHeaders, requestHeaders } from './relay-headers.js';
import { type Replied, type UpstreamTarget } from './upstream-target.js';

/** How long a client waits for an upstream that may not know `Expect`. */
const CONTINUE_MS = 1000;
/** Below the five seconds after which uvicorn and Node close an idle connection. */
const IDLE_MS = 4000;

/** One attempt to relay a request. */
interface Attempt {
  readonly path: string;
  readonly call: Call;
  readonly chunked: boolean;
  outgoing?: ClientRequest;
  answered?: boolean;
  settled?: boolean;
  readonly replied: Replied;
  /** Tells a client that waits for it to send its body. */
  readonly invite?: () => void;
  send(): void;
  /** http-proxy reads what to send off the request itself, which the host's loggers read later. */
  restore(): void;
  settle(error?: Error): void;
}

const ATTEMPT = Symbol('framex.attempt');
type RelayedRequest = IncomingMessage & { [ATTEMPT]: Attempt };

/** Passes HTTP requests to one upstream and its replies back, as bytes and unbuffered. */
export class Relay {
  private readonly proxies = new Map<
    string,
    { agent: Agent; middleware: RequestHandler<RelayedRequest> }
  >();

  constructor(private readonly target: UpstreamTarget) {}

  /** Resolves when the reply is complete. `path` is the upstream's own. */
  pass(
    request: IncomingMessage,
    response: ServerResponse,
    path: string,
    call: Call,
  ): Promise<void> {
    return this.target.attempt(
      call,
      isReadingMethod(request.method) && !hasBody(request),
      (replied) => this.passOnce(request, response, path, call, replied),
    );
  }

  close(): void {
    for (const { agent } of this.proxies.values()) agent.destroy();
  }

  private passOnce(
    request: IncomingMessage,
    response: ServerResponse,
    path: string,
    call: Call,
    replied: Replied,
  ): Promise<void> {
    const { url = '', headers: own } = request;
    const query = /\?[^#]*/.exec(url)?.[0] ?? '';
    const headers = requestHeaders(this.target, request, path, call);

    return new Promise((resolve, reject) => {
      const attempt: Attempt = {
        path,
        call,
        replied,
        invite: (request as Inviting)[INVITE_BODY],
        chunked: headers['transfer-encoding'] !== undefined,
        send: () => {
          attempt.outgoing = undefined;
          const { origin, base } = this.target.address;
          const relayed = Object.assign(request, {
            url: base + path + query,
            headers,
            [ATTEMPT]: attempt,
          });
          const body = bodyOf(request);
          if (body !== request) request.pipe = body.pipe.bind(body);
          void this.proxyTo(origin, request)(relayed, response, (error: unknown = {}) =>
            attempt.settle(this.target.explain(error)),
          );
        },
        restore: () => void Object.assign(request, { url, headers: own }),
        settle(error) {
          if (attempt.settled) return;
          attempt.settled = true;
          attempt.restore();
          stopListening();
          response.off('close', closed);
          if (!error) return resolve();
          attempt.outgoing?.destroy();
          reject(error);
        },
      };
      const stopListening = call.onAbort((reason) => attempt.outgoing?.destroy(reason));
      const closed = (): void =>
        attempt.settle(
          response.writableFinished ? undefined : (call.reason ?? new Error('The client left')),
        );
      response.once('close', closed);
      attempt.send();
    });
  }

  private proxyTo(origin: string, { socket }: IncomingMessage): RequestHandler<RelayedRequest> {
    const known = this.proxies.get(origin);
    if (known) return known.middleware;
    // Each middleware listens for the server's close, and Node warns of the eleventh.
    const { server } = socket as { server?: Server };
    if (server?.getMaxListeners()) server.setMaxListeners(server.getMaxListeners() + 1);
    const agent = createAgent(origin, { keepAlive: true, timeout: IDLE_MS, maxFreeSockets: 1024 });
    const middleware = createProxyMiddleware<RelayedRequest>({
      target: origin,
      agent,
      changeOrigin: !this.target.keepsHost,
      selfHandleResponse: true,
      // The default plugins answer errors in plain text and add a listener to every socket.
      ejectPlugins: true,
      plugins: [
        (server) => {
          server.on('proxyReq', (outgoing, request) => this.onRequest(outgoing, request[ATTEMPT]));
          server.on('proxyRes', (reply, request, response) =>
            this.onReply(reply, response, request[ATTEMPT]),
          );
          server.on('error', (error, request) => this.onError(error, request));
        },
      ],
    });
    this.proxies.set(origin, { agent, middleware });
    return middleware;
  }

  private onRequest(outgoing: ClientRequest, attempt: Attempt): void {
    attempt.outgoing = outgoing;
    attempt.restore();
    if (attempt.call.reason) return void outgoing.destroy(attempt.call.reason);
    // http-proxy declares a chunked DELETE empty, and its body would be read as the next request.
    if (attempt.chunked && outgoing.hasHeader('content-length')) {
      outgoing.removeHeader('content-length');
      outgoing.setHeader('transfer-encoding', 'chunked');
    }
    if (attempt.invite && !outgoing.headersSent) {
      const timer = setTimeout(attempt.invite, CONTINUE_MS);
      outgoing.once('continue', attempt.invite).once('close', () => clearTimeout(timer));
      outgoing.setHeader('expect', '100-continue').flushHeaders();
    }
    outgoing.setTimeout(this.target.timeout * 1000, () =>
      attempt.settle(
        // The upstream has taken all that there is, and waits for the client as we do.
        outgoing.writableEnded ||
          outgoing.writableNeedDrain ||
          attempt.answered ||
          outgoing.socket?.connecting
          ? this.target.explain({ code: 'ETIMEDOUT' })
          : failure('BODY_TIMEOUT', `The body was silent for ${this.target.timeout} s`, {
              headers: { Connection: 'close' },
            }),
      ),
    );
  }

  private onReply(reply: IncomingMessage, response: ServerResponse, attempt: Attempt): void {
    const { statusCode = 502, headers } = reply;
    attempt.answered = true;
    reply.on('error', (error) => attempt.settle(this.target.explain(error)));
    const failed = attempt.replied(statusCode);
    if (failed) return attempt.settle(failed);
    attempt.call.http = { status: statusCode };
    if (response.headersSent || statusCode < 200)
      return attempt.settle(this.target.explain({ code: `status ${statusCode}` }));

    const key = this.target.keyFor(attempt.path);
    if (key !== undefined && mayQuoteKey({ status: statusCode, headers }))
      return void concealKey({ status: statusCode, headers, body: reply }, key)
        .then((bytes) => this.writeHead(reply, response, attempt).end(bytes))
        .catch((error: unknown) => attempt.settle(this.target.explain(error)));
    this.writeHead(reply, response, attempt);
    if (headers['content-length'] === undefined) flushHead(response);
    reply.pipe(response);
  }

  private writeHead(
    { statusCode = 502, headers: given }: IncomingMessage,
    response: ServerResponse,
    { path }: Attempt,
  ): ServerResponse {
    const headers = replyHeaders(this.target, given, path, response.req);
    for (const name in headers) {
      if (name === 'set-cookie' || name === 'vary')
        response.appendHeader(name, headers[name] ?? '');
      else response.setHeader(name, headers[name] ?? '');
    }
    // Keeps the host's compression middleware from holding events back.
    if (
      given['content-length'] === undefined &&
      given['content-type']?.startsWith('text/event-stream')
    )
      response.appendHeader('cache-control', 'no-transform');
    return response.writeHead(statusCode);
  }

  private onError(error: Error, request: RelayedRequest): void {
    const attempt = request[ATTEMPT];
    const stale =
      attempt.outgoing?.reusedSocket &&
      ['ECONNRESET', 'EPIPE'].includes((error as NodeJS.ErrnoException).code ?? '');
    if (
      stale &&
      !attempt.answered &&
      !attempt.settled &&
      !attempt.call.reason &&
      isReadingMethod(request.method) &&
      !hasBody(request)
    )
      attempt.send();
    // An upstream may answer, and close, before it has read the whole upload.
    else if (!attempt.answered) attempt.settle(attempt.call.reason ?? this.target.explain(error));
  }
}
