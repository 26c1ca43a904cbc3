import { buffer } from 'node:stream/consumers';
import { toPlain, withPromisesAwaited } from '#schema';
import { asPluginApiError } from '../errors/plugin-api-error.js';
import { asFile, isFileResult } from '../file/as-file.js';
import { contentOf } from '../file/content-of.js';
import { DONE, eventIterator } from '../stream/event-iterator.js';
import { isAsyncIterable, iterateEvents } from '../stream/iterate-events.js';
import { createEvent, type StreamEvent, StreamEventType } from '../stream/stream-event.js';
import type { Call } from './call.js';

/** The result, or for a file a promise of its bytes. An abort closes the file. */
export function withFileRead(result: unknown, call?: Call): unknown {
  if (!isFileResult(result)) return result;
  if (Buffer.isBuffer(result)) return Buffer.from(result);
  const content = contentOf(asFile(result));
  const stopListening = call?.onAbort((reason) => content.destroy(reason));
  return buffer(content).finally(stopListening);
}

/** A handler's result as a caller gets it: a plain copy, or a promise of a file's bytes. A stream stays as it is. */
export function forCaller(result: unknown, call?: Call): unknown {
  if (isFileResult(result)) return withFileRead(result, call);
  return isAsyncIterable(result) ? result : withPromisesAwaited(result, toPlain);
}

/** The same for a stream, whose events are copied as they are read. */
export function withEventsCopied(result: unknown, api: string): unknown {
  return isAsyncIterable(result) ? callerEvents(iterateEvents(result), api) : result;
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
