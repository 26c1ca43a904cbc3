import { createParser } from 'eventsource-parser';
import { createEvent, type StreamEvent } from '#core';

/** Reads server-sent events. Data that is not JSON stays text. */
export async function* parseEvents(
  chunks: AsyncIterable<Uint8Array | string> | Iterable<string>,
): AsyncGenerator<StreamEvent> {
  const ready: StreamEvent[] = [];
  const parser = createParser({
    onEvent: ({ event = 'message', data, id }) =>
      ready.push(createEvent(event, parseData(data), { id })),
  });
  const decoder = new TextDecoder();
  let endsInReturn = false;
  for await (const chunk of chunks) {
    const text = typeof chunk === 'string' ? chunk : decoder.decode(chunk, { stream: true });
    if (!text) continue;
    // The parser holds back a final CR, and the event with it, in case an LF follows.
    parser.feed((endsInReturn ? text.replace(/^\n/, '') : text).replace(/\r\n?/g, '\n'));
    endsInReturn = text.endsWith('\r');
    yield* ready.splice(0);
  }
}

function parseData(data: string): unknown {
  try {
    return JSON.parse(data);
  } catch {
    return data;
  }
}
