import type { IncomingMessage } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import {
  type ApiDescription,
  type Args,
  Call,
  drained,
  HAS_OUR_TOKEN,
  type HttpSurface,
  withEventsCopied,
} from '#core';
import { buildRequest, checkRequired, type IncomingReply, readReply } from '#openapi';

/** They describe the MCP request itself, and not who sent it. */
const NOT_PASSED = /^(content-|accept|mcp-|transfer-encoding|connection|expect|last-event-id)/;

/**
 * Calls a route as the MCP client would have, with its headers and address, through the whole HTTP
 * pipeline. So keys, middleware and guards apply with no second copy of any of them.
 */
export async function callAsClient(
  surface: HttpSurface,
  client: IncomingMessage,
  description: ApiDescription,
  args: Args,
  signal: AbortSignal,
  legalCodes: number[],
): Promise<unknown> {
  const {
    method,
    path,
    query,
    headers: own,
    body,
  } = await buildRequest(description, checkRequired(description, args));
  const passed = Object.entries(client.headers).filter(([name]) => !NOT_PASSED.test(name));
  const { requestId, traceparent, tracestate, hasNoSpan } = Call.current()?.trace.context ?? {};
  const headers = {
    ...own,
    ...Object.fromEntries(passed),
    'x-request-id': requestId,
    // As a header, it would say that the trace is not to be sampled.
    ...(!hasNoSpan && { traceparent }),
    ...(tracestate && { tracestate }),
  };
  const request = {
    api: description.id,
    method,
    url: path + query,
    headers,
    user: (client as { user?: unknown }).user,
    hasOurToken: HAS_OUR_TOKEN in client,
    remoteAddress: client.socket.remoteAddress,
    encrypted: 'encrypted' in client.socket,
  };

  const reply = await new Promise<IncomingReply>((resolve, reject) => {
    const stream = new PassThrough().on('error', reject);
    const abort = surface.inject(request, body && Readable.from([body], { objectMode: false }), {
      head: (status, replyHeaders) => resolve({ status, headers: replyHeaders, body: stream }),
      write: (chunk) => (stream.write(chunk) ? undefined : drained(stream)),
      end: () => stream.end(),
      fail: (error) => stream.destroy(error),
    });
    stream.once('close', abort);
    signal.addEventListener('abort', () => abort());
  });
  const result = await readReply(reply, {
    legalCodes,
    stream: description.stream,
    isForeign: description.upstream !== undefined,
  });
  return Buffer.isBuffer(result)
    ? new Blob([result], { type: String(reply.headers['content-type']) })
    : withEventsCopied(result, description.id);
}
