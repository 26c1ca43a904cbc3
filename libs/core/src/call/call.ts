import { AsyncLocalStorage } from 'node:async_hooks';
import { isThenable, type Seat } from '#common';
import type { ApiDescription, Origin } from '../registry/api-description.js';
import type { CallContext } from './call-context.js';
import { Cancellation, type CancellationOptions } from './cancellation.js';
import type { Carriers } from './carriers.js';
import type { HttpFields } from './http-fields.js';
import { Identity } from './identity.js';
import { Places } from './places.js';
import type { RunningJob } from './running-job.js';
import { Trace } from './trace.js';
import { UserRecord } from './user-record.js';

/** Runs a function of `remote()` somewhere else. */
export interface TaskRunner {
  run(task: unknown, call: Call | undefined): Promise<unknown>;
}

/** As much of an API as its calls know. */
export interface Callee {
  readonly description: ApiDescription;
  readonly origin: Origin;
}

/** The app that a call belongs to. */
export interface CallHost {
  /** Runs the functions of `remote()`, which have no other way to find their app. */
  tasks?: TaskRunner;
  /** A thread has none. */
  readonly carriers?: Carriers;
}

const storage = new AsyncLocalStorage<Call>();
/** Stands for a thrown `undefined` or `null`, which would pass for a success. */
const NOTHING_THROWN = 'Nothing was thrown, in place of an error';
/** An upstream or a replica that has our deadline may report it this much before our own timer does. */
const TIMER_SKEW_MS = 10;

/** One run of one API, or the request at the root of such runs. It joins the parts, and ends them together. */
export class Call {
  ended = false;
  identity?: Identity;
  http?: HttpFields;
  /** Among the calls of its unit, or for a request those of the port. */
  seat?: Seat;
  /** At the root of a job. The API that is called from it is the job's. */
  declare job?: RunningJob;
  /** At the root of an event or a job: the plugin that has made it. */
  declare cause?: { readonly kind: 'event' | 'job'; readonly plugin?: string };
  /** What the dashboard, if it is on, knows it by. A root has that of its caller in another process. */
  declare mark?: string;
  /** The plugin in whose process it runs, or would in a cluster. None for the ingress. */
  home?: string;
  /** Set once it or a caller has subscribed. What it sends to other processes waits for this. */
  publishSubscriptions?: () => Promise<void>;
  /** At a root: the call that was asked for, such as that of a request's route. */
  served?: Call;
  private ownPlaces?: Places;
  private ownCancellation?: Cancellation;
  /** Its caller's. Most calls end before they need their own. */
  private inherited?: Cancellation;
  private finalizers?: ((error: unknown) => void)[];

  private constructor(
    readonly host: CallHost,
    public trace: Trace,
    readonly parent?: Call,
    readonly api?: Callee,
  ) {}

  static current(): Call | undefined {
    return storage.getStore();
  }

  /** A call that comes from outside, and so can be aborted. */
  static root(host: CallHost, context: CallContext = {}): Call {
    const { user, timeout, held, mark } = context;
    const call = new Call(host, new Trace(context));
    call.identity = Identity.of(UserRecord.unpack(user));
    if (mark) call.mark = mark;
    if (held) call.places.ofCallers = held;
    call.limit({ timeout });
    return call;
  }

  /** Work that begins after its parent has ended keeps the trace and the user, and nothing else. */
  static of(api: Callee, host: CallHost, parent: Call | undefined): Call {
    const live = parent?.ended === false && parent.host === host ? parent : undefined;
    const call = new Call(host, parent?.trace ?? new Trace(), live, api);
    call.inherited = live?.cancellation;
    if (live?.publishSubscriptions) call.publishSubscriptions = live.publishSubscriptions;
    if (parent?.host === host) call.identity = Identity.of(parent.identity?.record);
    return call;
  }

  get places(): Places {
    return (this.ownPlaces ??= new Places(this));
  }

  get cancellation(): Cancellation {
    return this.ownCancellation ?? this.limit({});
  }

  get signal(): AbortSignal {
    return this.cancellation.signal;
  }

  /** Why it was aborted, if it was. */
  get reason(): Error | undefined {
    return (this.ownCancellation ?? this.inherited)?.reason;
  }

  /** A JSON copy of the user, if there is one. */
  get user(): unknown {
    return this.identity?.user;
  }

  /** What goes along to another process, less the user. */
  get context(): CallContext & Trace['context'] {
    const deadline = (this.ownCancellation ?? this.inherited)?.deadline ?? Infinity;
    const held = this.places.keys;
    const { requestId, traceparent, tracestate, hasNoSpan } = this.trace.context;
    return {
      requestId,
      traceparent,
      tracestate,
      hasNoSpan,
      timeout: deadline === Infinity ? undefined : (deadline - Date.now()) / 1000,
      held: held.length ? held : undefined,
      mark: this.mark,
    };
  }

  /** For an event or a job, which has neither the deadline nor the places of the call that makes it. */
  get contextForLater(): CallContext {
    return { ...this.trace.context, user: this.identity?.record?.packed, mark: this.mark };
  }

  /** For a thread or a replica, and never for an upstream. */
  get contextWithUser(): CallContext {
    return { ...this.context, user: this.identity?.record?.packed };
  }

  /** Gives it a deadline or a signal of its own. Call it first, and once. */
  limit(options: CancellationOptions): Cancellation {
    const subject = this.api?.description.id ?? 'The call';
    return (this.ownCancellation = new Cancellation(this.inherited, options, subject));
  }

  run<T>(work: () => T): T {
    const { scope } = this.trace;
    return storage.run(this, scope ? () => scope(work) : work);
  }

  /** Runs the work and ends the call with it. An abort rejects at once, even if the work goes on. */
  settle(work: () => unknown): unknown {
    let result: unknown;
    try {
      result = this.run(work);
    } catch (error) {
      this.end(error ?? NOTHING_THROWN);
      throw error;
    }
    if (!isThenable(result)) {
      this.end();
      return result;
    }
    return this.race(result, true);
  }

  race<T>(work: PromiseLike<T>, ends = false): Promise<T> {
    return new Promise((resolve, reject) => {
      const stopListening = this.onAbort(reject);
      work.then(
        (value) => {
          stopListening();
          if (ends) this.end();
          resolve(value);
        },
        (thrown: Error | undefined) => {
          stopListening();
          // Node's own functions wrap the reason of a signal in an `AbortError`.
          const { departure } = this.cancellation;
          const error = (departure && thrown?.cause === departure ? departure : thrown) as Error;
          if (ends) this.end(error ?? NOTHING_THROWN);
          reject(error);
        },
      );
    });
  }

  /** Aborts this call and those below it, and none above. */
  abort(reason: Error): void {
    this.cancellation.abort(reason);
  }

  /** Makes a call the one that this root was made for. Whoever asked for it may have left by now. */
  serve(call: Call): void {
    const { reason, departure } = this.cancellation;
    if (!this.ended) this.served = call;
    if (reason) call.abort(reason);
    else if (departure) call.abandon(departure);
  }

  /**
   * Whoever asked for a change has left. A change that is half made does harm, so only the signals of this
   * call and of the one that it serves abort, and their calls, writes and threads go on. What still waits for a place
   * is dropped. A call to another process ends here, and that process follows the same rule.
   */
  abandon(reason: Error): void {
    this.cancellation.abortSignal(reason);
    const isElsewhere = this.api?.origin === 'cluster' || this.api?.origin === 'upstream';
    if (this.places.isQueued || isElsewhere) this.abort(reason);
    else this.served?.abandon(reason);
  }

  /** For work that is about to begin. */
  throwIfAborted(): void {
    (this.ownCancellation ?? this.inherited)?.expireIfDue();
    if (this.reason) throw this.reason;
  }

  onAbort(listener: (reason: Error) => void): () => void {
    return this.cancellation.onAbort(listener);
  }

  onEnd(finalizer: (error: unknown) => void): void {
    if (this.ended) finalizer(undefined);
    else (this.finalizers ??= []).push(finalizer);
  }

  end(error?: unknown): void {
    if (this.ended) return;
    this.ended = true;
    // The callers would otherwise end by this error, and leave their other calls running with no deadline.
    if ((error as { status?: unknown } | undefined)?.status === 504)
      this.inherited?.expireIfDue(TIMER_SKEW_MS);
    this.ownCancellation?.close();
    if (!this.reason) this.inherited = undefined;
    this.seat?.leave();
    // A timer or a connection that was made in a call keeps it alive, so it lets go of what is large.
    const { finalizers } = this;
    this.finalizers = this.served = undefined;
    if (finalizers) for (const finalizer of finalizers) finalizer(this.reason ?? error);
  }
}
