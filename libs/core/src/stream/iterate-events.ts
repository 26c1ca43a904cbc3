import { Readable } from 'node:stream';
import { isObservable, type Observable } from 'rxjs';
import { bytesOf } from '#common';
import { toPlain } from '#schema';
import { PluginApiError } from '../errors/plugin-api-error.js';
import { asFile, isFileResult } from '../file/as-file.js';
import { DONE, eventIterator } from './event-iterator.js';
import {
  createEvent,
  faultOfErrorEvent,
  formatEvent,
  isEvent,
  makeStreamEvent,
  type StreamEvent,
  StreamEventType,
} from './stream-event.js';

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return (
    typeof (value as AsyncIterable<unknown> | null | undefined)?.[Symbol.asyncIterator] ===
    'function'
  );
}

function toEvent(chunk: unknown): StreamEvent {
  if (!isEvent(chunk)) return makeStreamEvent(StreamEventType.MESSAGE_CHUNK, chunk);
  if (chunk.event === StreamEventType.ERROR)
    throw new PluginApiError(faultOfErrorEvent(chunk.data));
  return chunk;
}

/** A raw stream's chunk rides as an event's `content`, which the HTTP side writes untouched. */
function toRawEvent(chunk: unknown): StreamEvent {
  return createEvent(StreamEventType.MESSAGE_CHUNK, {
    content: isEvent(chunk) ? formatEvent(chunk.event, toPlain(chunk.data), chunk) : chunk,
  });
}

/** An interceptor that copies events, as Nest's serializer does, leaves only their shape. */
function toCopiedEvent(chunk: unknown): StreamEvent {
  const { event, data, id, retry } = Object(chunk) as Partial<StreamEvent>;
  return toEvent(
    typeof event === 'string' && data !== undefined
      ? makeStreamEvent(event, data, { id, retry })
      : chunk,
  );
}

const CONVERTERS = { chunks: toEvent, raw: toRawEvent, events: toCopiedEvent };

/** The events of whatever a stream's handler gave: a generator, an array, a Readable, an Observable. */
export function iterateEvents(
  source: unknown,
  yields: keyof typeof CONVERTERS = 'chunks',
): AsyncIterableIterator<StreamEvent> {
  const chunks = iterate(source);
  const convert = CONVERTERS[yields];
  // One for the whole stream, since a chunk may end inside a character.
  let decode: ReturnType<typeof createDecoder> | undefined;
  const next = async (): Promise<IteratorResult<StreamEvent>> => {
    const step = await chunks.next();
    if (step.done) return (decode?.(), DONE);
    const bytes = yields === 'raw' ? undefined : bytesOf(step.value);
    if (!bytes) return { value: convert(step.value) };
    const text = (decode ??= createDecoder())(bytes);
    return text ? { value: convert(text) } : next();
  };
  return eventIterator(next, () => chunks.return?.());
}

/** Gives the text of some more bytes. With none, it checks that the last were a whole character. */
function createDecoder(): (bytes?: Buffer) => string {
  const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
  return (bytes) => {
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      throw new TypeError('An event cannot carry bytes that are not UTF-8. Add rawResponse: true.');
    }
  };
}

function iterate(source: unknown): AsyncIterator<unknown> | Iterator<unknown> {
  if (isObservable(source))
    return iterateReadable(readableOf(source), ([value]: unknown[]) => value);
  if (isFileResult(source)) return iterateReadable(asFile(source).getStream(), (chunk) => chunk);
  if (isAsyncIterable(source)) return source[Symbol.asyncIterator]();
  if (typeof source === 'object' && source !== null && Symbol.iterator in source)
    return (source as Iterable<unknown>)[Symbol.iterator]();
  throw new TypeError(
    'A stream must be a generator, or return an iterable, a Readable or an Observable.',
  );
}

/** A Readable's own iterator cannot be stopped while it waits for data. */
function iterateReadable(
  readable: Readable,
  unwrap: (chunk: never) => unknown,
): AsyncIterator<unknown> {
  const chunks = readable[Symbol.asyncIterator]();
  return {
    async next() {
      const step = await chunks.next();
      if (step.done) return step;
      const value = unwrap(step.value as never);
      if (value instanceof Failed) throw value.error;
      return { value };
    },
    return() {
      readable.destroy();
      return Promise.resolve(DONE);
    },
  };
}

/** An Observable's error, queued behind the values that came before it. */
class Failed {
  constructor(readonly error: unknown) {}
}

function readableOf(observable: Observable<unknown>): Readable {
  const readable = new Readable({ objectMode: true, read: () => undefined });
  const subscription = observable.subscribe({
    next: (value) => readable.push([value]),
    error: (error: unknown) => readable.push([new Failed(error)]),
    complete: () => readable.push(null),
  });
  return readable.once('close', () => subscription.unsubscribe());
}
