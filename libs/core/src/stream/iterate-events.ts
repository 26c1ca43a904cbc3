import { Readable } from 'node:stream';
import { isObservable, type Observable } from 'rxjs';
import { toPlain } from '#schema';
import { PluginApiError } from '../errors/plugin-api-error.js';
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
  const chunks = iterate(source, yields === 'raw');
  const convert = CONVERTERS[yields];
  const next = async (): Promise<IteratorResult<StreamEvent>> => {
    const step = await chunks.next();
    return step.done ? DONE : { value: convert(step.value) };
  };
  return eventIterator(next, () => chunks.return?.());
}

function iterate(source: unknown, raw: boolean): AsyncIterator<unknown> | Iterator<unknown> {
  if (isObservable(source))
    return iterateReadable(readableOf(source), ([value]: unknown[]) => value);
  if (source instanceof Readable) {
    // Text must not be cut inside a character.
    if (!raw && !source.readableObjectMode && !source.readableEncoding) source.setEncoding('utf8');
    return iterateReadable(source, (chunk) => chunk);
  }
  if (isAsyncIterable(source)) return source[Symbol.asyncIterator]();
  if (
    typeof source === 'object' &&
    source !== null &&
    Symbol.iterator in source &&
    !Buffer.isBuffer(source)
  ) {
    return (source as Iterable<unknown>)[Symbol.iterator]();
  }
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
