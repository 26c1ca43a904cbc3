import { MAX_SECONDS } from '#config';
import { failure } from '../errors/failure.js';

export interface CancellationOptions {
  /** Seconds. */
  timeout?: number;
  signal?: AbortSignal;
}

/** A deadline and a way to abort, shared by a call and the calls that it makes. */
export class Cancellation {
  /** In milliseconds since the epoch. */
  readonly deadline: number;
  reason?: Error;
  private listeners?: Set<(reason: Error) => void>;
  private controller?: AbortController;
  private timer?: { readonly at: number; readonly expire: () => void };
  private cleanups?: (() => void)[];

  constructor(
    private readonly parent: Cancellation | undefined,
    { timeout, signal }: CancellationOptions,
    subject: string,
  ) {
    this.deadline = parent?.deadline ?? Infinity;
    if (parent) this.onClose(parent.onAbort((reason) => this.abort(reason)));

    // Also under an earlier deadline, whose timer stops if the parent ends first.
    if (timeout !== undefined && timeout <= MAX_SECONDS) {
      this.deadline = Math.min(this.deadline, Date.now() + timeout * 1000);
      const expire = (): void =>
        this.abort(
          failure(
            'DEADLINE_EXCEEDED',
            `${subject} did not finish within its deadline of ${timeout} s`,
          ),
        );
      const timer = setTimeout(expire, Math.max(0, timeout * 1000));
      this.timer = { at: Date.now() + timeout * 1000, expire };
      this.onClose(() => {
        clearTimeout(timer);
        this.timer = undefined;
      });
      if (timeout <= 0) expire();
    }

    if (signal) {
      const cancel = (): void =>
        this.abort(failure('CALL_CANCELLED', `The caller cancelled ${subject}`));
      signal.addEventListener('abort', cancel);
      this.onClose(() => signal.removeEventListener('abort', cancel));
      if (signal.aborted) cancel();
    }
  }

  /** Made on demand: a signal costs more than the rest of a call. */
  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.reason) this.controller.abort(this.reason);
    return this.controller.signal;
  }

  /** Does not wait for a timer that is late because the process was busy. */
  expireIfDue(): void {
    if (this.deadline === Infinity || this.deadline > Date.now()) return;
    this.parent?.expireIfDue();
    if (this.timer && this.timer.at <= Date.now()) this.timer.expire();
  }

  abort(reason: Error): void {
    if (this.reason) return;
    this.reason = reason;
    for (const listener of this.listeners ?? []) listener(reason);
    this.controller?.abort(reason);
    this.close();
  }

  /** Returns a function that removes the listener. */
  onAbort(listener: (reason: Error) => void): () => void {
    if (this.reason) listener(this.reason);
    else (this.listeners ??= new Set()).add(listener);
    return () => this.listeners?.delete(listener);
  }

  close(): void {
    for (const cleanup of this.cleanups?.splice(0) ?? []) cleanup();
  }

  private onClose(cleanup: () => void): void {
    (this.cleanups ??= []).push(cleanup);
  }
}
