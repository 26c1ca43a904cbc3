import { buffer } from 'node:stream/consumers';
import { Readable } from 'node:stream';
import { StreamableFile } from '@nestjs/common';
import { toPlain } from '#schema';
import { asPluginApiError } from '../errors/plugin-api-error.js';
import { DONE, eventIterator } from '../stream/event-iterator.js';
import { isAsyncIterable, iterateEvents } from '../stream/iterate-events.js';
import { createEvent, type StreamEvent, StreamEventType } from '../stream/stream-event.js';
import type { Call } from './call.js';

export function isFileResult(result: unknown): result is StreamableFile | Readable | Buffer {
  return result instanceof StreamableFile || result instanceof Readable || Buffer.isBuffer(result);
}

export function asFile(result: unknown): StreamableFile | undefined {
  if (!isFileResult(result)) return undefined;
  return result instanceof StreamableFile ? result : new StreamableFile(result as Readable);
}

/** The result, or for a file a promise of its bytes. An abort closes the file. */
export function withFileRead(result: unknown, call: Call): unknown {
  if (typeof result !== 'object' || Buffer.isBuffer(result)) return result;
  const stream = asFile(result)?.getStream();
  if (!stream) return result;
  const bytes = buffer(stream);
  const stopListening = call.onAbort((reason) => stream.destroy(reason));
  return bytes.finally(stopListening);
}

/** A handler's result as a caller gets it: a plain copy, a Buffer for a file, or lazy events. */
export function forCaller(result: unknown, api: string): unknown {
  if (typeof result !== 'object' || result === null) return toPlain(result);
  const file = asFile(result);
  if (file) return buffer(file.getStream());
  return isAsyncIterable(result) ? callerEvents(iterateEvents(result), api) : toPlain(result);
}

function callerEvents(
  events: AsyncIterator<StreamEvent>,
  api: string,
): AsyncIterableIterator<StreamEvent> {
  const stop = (): unknown => events.return?.();
  return eventIterator(async () => {
    try {
      const step = await events.next();
      if (step.done) return step;
      if (step.value.event !== StreamEventType.FINISH)
        return { value: createEvent(step.value.event, toPlain(step.value.data), step.value) };
      await stop();
      return DONE;
    } catch (error) {
      await stop();
      throw asPluginApiError(error, api);
    }
  }, stop);
}
