import type { StreamEvent } from './stream-event.js';

export const DONE = { done: true, value: undefined } as const;

/**
 * Events from two functions. A generator would not do: its `return` waits for the step in progress,
 * so a source that has gone quiet could never be stopped.
 */
export function eventIterator<Event = StreamEvent>(
  next: () => Promise<IteratorResult<NoInfer<Event>>>,
  stop: () => unknown,
): AsyncIterableIterator<Event> {
  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    next,
    async return() {
      await stop();
      return DONE;
    },
  };
}
