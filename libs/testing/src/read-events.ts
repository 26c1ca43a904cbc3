import type { StreamEvent } from '#core';
import { parseEvents } from '#openapi';

/**
 * Every event of a reply from supertest or `fetch`, the final `finish` or `error` included.
 *
 * @example
 * const events = await readEvents(await request(app.getHttpServer()).get('/api/v1/count'));
 */
export async function readEvents(
  response: string | { text: string | (() => Promise<string>) },
): Promise<StreamEvent[]> {
  const text =
    typeof response === 'string'
      ? response
      : typeof response.text === 'function'
        ? await response.text()
        : response.text;
  const events: StreamEvent[] = [];
  for await (const event of parseEvents([text])) events.push(event);
  return events;
}
