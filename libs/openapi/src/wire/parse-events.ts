import { createParser } from 'eventsource-parser';
import { parseExactly } from '#common';
import { createEvent, makeStreamEvent, type StreamEvent, StreamEventType } from '#core';

const FIELDS = [':', 'data:', 'event:', 'id:', 'retry:'];

/** Reads server-sent events. Data that is not JSON stays text, and so does a stream that only claims to be events. */
export async function* parseEvents(
  chunks: AsyncIterable<Uint8Array | string> | Iterable<string>,
): AsyncGenerator<StreamEvent> {
  const ready: StreamEvent[] = [];
  let retry: number | undefined;
  const parser = createParser({
    onRetry: (given) => (retry = given),
    onEvent({ event = 'message', data, id }) {
      ready.push(createEvent(event, parseData(data), { id, retry }));
      retry = undefined;
    },
  });
  const decoder = new TextDecoder();
  let [text, endsInReturn] = ['', false];
  let areEvents: boolean | undefined;
  for await (const chunk of chunks) {
    text += typeof chunk === 'string' ? chunk : decoder.decode(chunk, { stream: true });
    areEvents ??= beginsAsEvents(text);
    if (!text || areEvents === undefined) continue;
    // The parser holds back a final CR, and the event with it, in case an LF follows.
    if (areEvents)
      parser.feed((endsInReturn ? text.replace(/^\n/, '') : text).replace(/\r\n?/g, '\n'));
    else yield makeStreamEvent(StreamEventType.MESSAGE_CHUNK, text);
    [text, endsInReturn] = ['', text.endsWith('\r')];
    yield* ready.splice(0);
  }
  if (text.trim()) yield makeStreamEvent(StreamEventType.MESSAGE_CHUNK, text);
  // Servers often leave out the blank line after their last event.
  parser.feed('\n\n');
  yield* ready;
}

/** Nothing while too little has come to tell. */
function beginsAsEvents(text: string): boolean | undefined {
  const start = text.replace(/^[\r\n]+/, '');
  if (FIELDS.some((field) => start.startsWith(field))) return true;
  return FIELDS.some((field) => field.startsWith(start)) ? undefined : false;
}

function parseData(data: string): unknown {
  try {
    const value = parseExactly(data);
    // A token of text, such as "1.10" or " 7", may only look like JSON.
    return (typeof value === 'object' && value !== null) ||
      data.startsWith('"') ||
      JSON.stringify(value) === data
      ? value
      : data;
  } catch {
    return data;
  }
}
