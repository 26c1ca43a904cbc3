import type { Call } from '../call/call.js';
import { failure } from '../errors/failure.js';
import { DONE } from './event-iterator.js';
import { iterateEvents } from './iterate-events.js';
import { type StreamEvent, StreamEventType } from './stream-event.js';

/** A streamed call. It starts at the first `next()`, so one that is never read holds nothing. */
export class CallStream implements AsyncIterableIterator<StreamEvent> {
  private running?: { call: Call; events: Promise<AsyncIterator<StreamEvent>> };
  private closing?: Promise<void>;
  private interruption?: Error;
  private waiting = false;

  constructor(
    private readonly open: () => Call,
    private readonly produce: (call: Call) => unknown,
  ) {}

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<StreamEvent>> {
    if (this.interruption) throw this.interruption;
    if (this.closing) return DONE;
    const { call, events } = (this.running ??= this.start());
    this.waiting = true;
    try {
      const step = await call.race(call.run(async () => (await events).next()));
      if (step.done || step.value.event === StreamEventType.FINISH) await this.close();
      return step;
    } catch (error) {
      const closed = this.close(error);
      if (!call.reason) await closed;
      throw error;
    } finally {
      this.waiting = false;
    }
  }

  async return(): Promise<IteratorResult<StreamEvent>> {
    if (this.closing) return DONE;
    const closed = this.close();
    this.running?.call.abort(failure('CALL_CANCELLED', 'The caller left the stream'));
    // A producer that is in the middle of a step stops only after it, which may take long.
    if (!this.waiting) await closed;
    return DONE;
  }

  private start(): NonNullable<CallStream['running']> {
    const call = this.open();
    const running = { call, events: call.run(async () => iterateEvents(await this.produce(call))) };
    this.running = running;
    call.onAbort((reason) => {
      if (!this.closing) this.interruption = reason;
      void this.close(reason);
    });
    return running;
  }

  /** The call ends, and so gives up its place, only when the producer has stopped. */
  private close(error?: unknown): Promise<void> {
    const { call, events } = this.running ?? {};
    return (this.closing ??= (async () => {
      try {
        await call?.run(async () => (await events)?.return?.());
      } catch {
        // The stream's outcome is settled: either this same error, or the reader has gone.
      }
      call?.end(error);
    })());
  }
}
