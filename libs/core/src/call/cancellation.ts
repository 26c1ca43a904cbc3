import { MAX_SECONDS } from '#config';
import { failure } from '../errors/failure.js';

export interface CancellationOptions {
  /** Seconds. */
  timeout?: number;
  signal?: AbortSignal;
}

/** Node's timers fire at once when given more. */
const LONGEST_MS = 2 ** 31 - 1;

export function deadlineExceeded(subject: string, seconds: number, unanswered?: true): Error {
  const message = `${subject} did not finish within its deadline of ${seconds} s`;
  return failure('DEADLINE_EXCEEDED', message, { unanswered });
}

/** A call's deadline and its way to abort. Those of its callers apply too, for as long as they wait for it. */
export class Cancellation {
  reason?: Error;
  /** Why its signal has aborted, although the call goes on. */
  departure?: Error;
  private isClosed = false;
  private own?: { readonly deadline: number; readonly expire: () => void };
  /** That of a caller in another process. It is only passed on, since that caller aborts the call itself. */
  private callersDeadline = Infinity;
  private abortListeners?: Set<(reason: Error) => void>;
  private changeListeners?: Set<() => void>;
  private controller?: AbortController;
  private cleanups?: (() => void)[];

  constructor(
    private readonly parent: Cancellation | undefined,
    { timeout, signal }: CancellationOptions,
    subject: string,
  ) {
    if (parent) this.onClose(parent.onAbort((reason) => this.abort(reason)));

    // Also under an earlier deadline, which is gone if the parent ends first.
    if (timeout !== undefined && timeout <= MAX_SECONDS) {
      const reason = (): Error => deadlineExceeded(subject, timeout);
      this.own = { deadline: Date.now() + timeout * 1000, expire: () => this.abort(reason()) };
      if (timeout <= 0) this.own.expire();
      else this.abortAfter(timeout, reason);
    }

    if (signal) {
      const cancel = (): void =>
        this.abort(failure('CALL_CANCELLED', `The caller cancelled ${subject}`));
      signal.addEventListener('abort', cancel);
      this.onClose(() => signal.removeEventListener('abort', cancel));
      if (signal.aborted) cancel();
    }
  }

  /** The earliest that applies now, in milliseconds since the epoch. */
  get deadline(): number {
    if (this.isClosed) return Infinity;
    // One that has passed with no abort has been lifted, and word of that is late.
    const callers = this.callersDeadline > Date.now() ? this.callersDeadline : Infinity;
    return Math.min(this.own?.deadline ?? Infinity, callers, this.parent?.deadline ?? Infinity);
  }

  /** Made on demand: a signal costs more than the rest of a call. */
  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    const reason = this.departure ?? this.reason;
    if (reason) this.controller.abort(reason);
    return this.controller.signal;
  }

  /** Notes the seconds that a caller in another process has left. */
  setCallersTimeout(seconds = Infinity): void {
    this.callersDeadline = Date.now() + seconds * 1000;
    this.changed();
  }

  /** A time limit that is no deadline, so nothing below learns of it. Returns what lifts it. */
  abortAfter(seconds: number, reason: () => Error): () => void {
    const timer = setTimeout(() => this.abort(reason()), Math.min(seconds * 1000, LONGEST_MS));
    const lift = (): void => clearTimeout(timer);
    this.onClose(lift);
    return lift;
  }

  /** Does not wait for a timer that is late because the process was busy. */
  expireIfDue(withinMs = 0): void {
    if (this.isClosed) return;
    this.parent?.expireIfDue(withinMs);
    if (this.own && this.own.deadline <= Date.now() + withinMs) this.own.expire();
  }

  abort(reason: Error): void {
    if (this.reason) return;
    this.reason = reason;
    for (const listener of this.abortListeners ?? []) listener(reason);
    this.controller?.abort(reason);
    this.close();
  }

  /** Aborts the signal alone. The deadline holds, and nothing below is told. */
  abortSignal(reason: Error): void {
    if (this.isClosed) return;
    this.departure ??= reason;
    this.controller?.abort(reason);
  }

  /** Returns a function that removes the listener. */
  onAbort(listener: (reason: Error) => void): () => void {
    if (this.reason) listener(this.reason);
    else (this.abortListeners ??= new Set()).add(listener);
    return () => this.abortListeners?.delete(listener);
  }

  /** Tells when this call or one above it ends, or gets news from its caller. Returns a function that removes the listener. */
  onChange(listener: () => void): () => void {
    (this.changeListeners ??= new Set()).add(listener);
    const removeAbove = this.isClosed ? undefined : this.parent?.onChange(listener);
    return () => {
      this.changeListeners?.delete(listener);
      removeAbove?.();
    };
  }

  /** The call has ended. Calls that it leaves running are free of it, and of all above it. */
  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    for (const cleanup of this.cleanups?.splice(0) ?? []) cleanup();
    if (!this.reason) this.changed();
  }

  private changed(): void {
    if (this.changeListeners) for (const listener of this.changeListeners) listener();
  }

  private onClose(cleanup: () => void): void {
    if (this.isClosed) cleanup();
    else (this.cleanups ??= []).push(cleanup);
  }
}
