import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { finished } from 'node:stream';
import { isRecord, readAtMost } from '#common';
import { bodyOf, type Cluster, failure, InputShare } from '#core';

const SESSION = 'mcp-session-id';
/** The SDK and the call of a tool each copy a message's arguments. */
const COPIES = 2;
const CANCEL_TOPIC = 'mcp.cancel';

export type Message = Record<string, unknown> & {
  params?: {
    name?: unknown;
    arguments?: unknown;
    requestId?: unknown;
    _meta?: { progressToken?: unknown };
  };
};

/** Gives what cannot be read as `null`, which the SDK refuses in JSON-RPC's words. */
export async function readMessages(
  request: IncomingMessage,
  response: ServerResponse,
  limit: number,
): Promise<{ body: unknown; messages: Message[] }> {
  const stream = bodyOf(request);
  const bytes = await readAtMost(stream.iterator({ destroyOnReturn: false }), limit);
  if (!bytes) {
    stream.resume();
    throw failure(
      'BODY_TOO_LARGE',
      `The body is larger than server.max_body_size (${limit} bytes)`,
    );
  }
  const [text, share] = [
    bytes.toString(),
    new InputShare((release) => finished(response, release)),
  ];
  share.receive(bytes.length);
  share.complete();
  share.reserveParsed(text, { copies: COPIES });
  try {
    const body: unknown = JSON.parse(text);
    return { body, messages: [body].flat().filter(isRecord) };
  } catch {
    return { body: null, messages: [] };
  }
}

/**
 * The calls in flight over HTTP. Before the specification of 2026-07-28, a cancellation comes
 * in a request of its own, to any ingress, and clients number their calls alike. So each such client
 * gets a session id, of which nothing is stored.
 */
export class McpExchanges {
  private readonly open = new Map<string, ServerResponse>();

  constructor(private readonly cluster?: Cluster | null) {
    cluster?.answer(CANCEL_TOPIC, (key) => this.cancel(String(key)));
  }

  follow(messages: Message[], response: ServerResponse): void {
    const session = response.req.headers[SESSION];
    const keyOf = (id: unknown): string => JSON.stringify([session, id]);
    for (const { method, id, params } of messages) {
      if (method === 'initialize') response.setHeader(SESSION, randomUUID());
      if (session === undefined) continue;
      if (method === 'tools/call' && messages.length === 1) {
        this.open.set(keyOf(id), response);
        response.once('close', () => this.open.delete(keyOf(id)));
      }
      if (method === 'notifications/cancelled' && !this.cancel(keyOf(params?.requestId)))
        this.cluster?.ask(CANCEL_TOPIC, keyOf(params?.requestId), 1).catch(() => undefined);
    }
  }

  /** A cancelled call gets no result. The end of its reply aborts it. */
  private cancel(key: string): boolean {
    const response = this.open.get(key);
    if (response && !response.headersSent) response.writeHead(202);
    response?.end();
    return response !== undefined;
  }
}
