import type { ServerResponse } from 'node:http';
import { bytesOf } from '#common';
import { drained, formatEvent, iterateEvents, type StreamEvent, StreamEventType } from '#core';
import { toJson } from '#schema';
import { EVENT_STREAM_TYPE, type FailureReplier } from './failure-replier.js';
import { jsonFor } from './json-for.js';

/** Rejects only before the first event or ping, while a refusal can still have its real status. */
export async function writeEvents(
  response: ServerResponse,
  source: unknown,
  { raw, pingSeconds }: { raw: boolean; pingSeconds: number },
  replier: FailureReplier,
): Promise<void> {
  const events = iterateEvents(source, 'events');
  const format = raw
    ? rawChunk
    : (event: StreamEvent) =>
        formatEvent(event.event, event.data, event, (data) => jsonFor(response, data));
  const start = (): void => {
    if (response.headersSent) return;
    if (!response.hasHeader('Content-Type')) response.setHeader('Content-Type', EVENT_STREAM_TYPE);
    if (raw) response.setHeader('X-Raw-Output', 'True'); // Tells a proxy not to look for events.
    // These keep compression middleware and nginx from holding events back.
    if (!response.hasHeader('Cache-Control'))
      response.setHeader('Cache-Control', 'no-cache, no-transform');
    response.writeHead(response.statusCode, { 'X-Accel-Buffering': 'no' });
  };

  const ping = (): void => {
    if (response.destroyed || response.writableEnded || response.writableNeedDrain) return;
    start();
    response.write(': ping\n\n');
  };
  const pings = raw || !pingSeconds ? undefined : setInterval(ping, pingSeconds * 1000).unref();

  try {
    let finished = false;
    for await (const event of events) {
      const chunk = format(event);
      start();
      pings?.refresh();
      finished = event.event === StreamEventType.FINISH;
      if (response.destroyed || response.req.method === 'HEAD') break;
      await (response.write(chunk) ? undefined : drained(response));
      if (finished) break;
    }
    start();
    response.end(raw || finished ? undefined : formatEvent(StreamEventType.FINISH, {}));
  } catch (error) {
    await events.return?.();
    if (!response.headersSent) throw error;
    replier.send(response, error);
  } finally {
    clearInterval(pings);
  }
}

function rawChunk({ data }: StreamEvent): string | Uint8Array {
  const { content } = data as { content: unknown };
  return typeof content === 'string' ? content : (bytesOf(content) ?? `${toJson(content)}\n`);
}
