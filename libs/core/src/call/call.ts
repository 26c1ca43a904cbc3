import { AsyncLocalStorage } from 'node:async_hooks';
import { isThenable } from '#common';
import type { ApiDescription, Origin } from '../registry/api-description.js';
import type { CallContext } from './call-context.js';
import { UserRecord } from './call-user.js';
import { Cancellation, type CancellationOptions } from './cancellation.js';
import { randomHex, type SpanIds, Trace } from './trace.js';

/** Runs a function of `remote()` somewhere else. */
export interface TaskRunner {
  run(task: unknown, call: Call | undefined): Promise<unknown>;
}

/** As much of an API as its calls know. */
export interface Callee {
  readonly description: ApiDescription;
  readonly origin: Origin;
  readonly unit?: { leave(call: Call): void };
}

/** The app that a call belongs to. */
export interface CallHost {
  /** Runs the functions of `remote()`, which have no other way to find their app. */
  tasks?: TaskRunner;
}

const storage = new AsyncLocalStorage<Call>();
/** Stands for a thrown `undefined` or `null`, which would pass for a success. */
const NOTHING_THROWN = 'Nothing was thrown, in place of an error';
const NO_LISTENER = (): void => undefined;

/** One run of one API, or the request at the root of such runs. */
export class Call {
  ended = false;
  /** Waiting for a place in its unit. */
  queued = false;
  /** The unit whose place it has. */
  holding?: string;
  /** The parameters that Nest fills over HTTP, by position. */
  nestParameters?: readonly unknown[];
  /** What its caller wants an upstream to get. */
  headers?: Readonly<Record<string, string>>;
  /** The HTTP status of a relayed reply. */
  status?: number;
  /** Set by a tracer that records a span for this call. */
  span?: SpanIds;
  /** Set by a tracer whose own context must be active wherever this call is. */
  scope?: <T>(work: () => T) => T;
  /** At the root of an HTTP request: the request, on which guards and middleware may yet put a user. */
  request?: { user?: unknown };
  private ownUser?: UserRecord;
  private userCopy?: unknown;
  /** The span of a parent that has ended. */
  private outlived?: SpanIds;
  private held?: readonly string[];
  private cancellation?: Cancellation;
  private ownsCancellation = false;
  private finalizers?: ((error: unknown) => void)[];

  private constructor(
    readonly host: CallHost,
    readonly trace: Trace,
    readonly parent?: Call,
    readonly api?: Callee,
  ) {}

  static current(): Call | undefined {
    return storage.getStore();
  }

  /** A call that comes from outside, and so can be aborted. */
  static root(
    host: CallHost,
    { requestId, traceparent, tracestate, user, timeout, held }: CallContext = {},
  ): Call {
    const call = new Call(host, new Trace(requestId, traceparent, tracestate));
    call.ownUser = UserRecord.unpack(user);
    call.held = held;
    return call.limit({ timeout });
  }

  /** Work that outlives its parent keeps the request id and the user, but not the deadline. */
  static of(api: Callee, host: CallHost, parent: Call | undefined): Call {
    const live = parent?.ended === false && parent.host === host ? parent : undefined;
    const call = new Call(host, parent?.trace ?? new Trace(), live, api);
    call.cancellation = live?.cancellation;
    if (parent?.host === host) call.ownUser = parent.userRecord;
    if (!live) call.outlived = parent?.nearestSpan;
    return call;
  }

  get signal(): AbortSignal {
    return this.ownCancellation().signal;
  }

  /** Why it was aborted, if it was. */
  get reason(): Error | undefined {
    return this.cancellation?.reason;
  }

  /** The span that this call runs under: its own, or the nearest above it. */
  get nearestSpan(): SpanIds | undefined {
    return this.span ?? this.parent?.nearestSpan ?? this.outlived ?? this.trace.parent;
  }

  get traceId(): string {
    return this.nearestSpan?.traceId ?? this.trace.traceId;
  }

  /** A JSON copy of the user, if there is one. */
  get user(): unknown {
    return this.request ? this.userRecord?.read() : (this.userCopy ??= this.ownUser?.read());
  }

  /** {@link context} with the user, for a thread, a replica or a listener. */
  get handover(): CallContext {
    return { ...this.context, user: this.userRecord?.packed };
  }

  get context(): CallContext & { requestId: string; traceparent: string; tracestate?: string } {
    const { spanId = randomHex(16), flags = '01', tracestate } = this.nearestSpan ?? {};
    const deadline = this.cancellation?.deadline ?? Infinity;
    const held = this.allHeld();
    return {
      requestId: this.trace.requestId,
      traceparent: `00-${this.traceId}-${spanId}-${flags}`,
      tracestate,
      timeout: deadline === Infinity ? undefined : (deadline - Date.now()) / 1000,
      held: held.length ? held : undefined,
    };
  }

  /** Makes it, and the calls below it, for another user. */
  actFor(user: UserRecord | undefined): void {
    this.ownUser = user;
  }

  /** Keeps the user of a request that has been answered, and lets go of the request and its body. */
  releaseRequest(): void {
    this.ownUser = this.userRecord;
    this.request = undefined;
  }

  /** Gives it a cancellation of its own, below the one that it inherited. */
  limit(options: CancellationOptions): this {
    this.cancellation = new Cancellation(
      this.cancellation,
      options,
      this.api?.description.id ?? 'The call',
    );
    this.ownsCancellation = true;
    return this;
  }

  /**
   * Whether this call or one above it is inside a unit, a plugin or a hook. Such a chain neither
   * waits for a place that it has already nor runs a hook inside itself.
   */
  holds(name: string): boolean {
    return this.allHeld().includes(name);
  }

  run<T>(work: () => T): T {
    const { scope } = this;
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
        (error: Error) => {
          stopListening();
          if (ends) this.end(error ?? NOTHING_THROWN);
          reject(error);
        },
      );
    });
  }

  /** Aborts this call and those below it, and none above. */
  abort(reason: Error): void {
    this.ownCancellation().abort(reason);
  }

  /** For work that is about to begin. */
  throwIfAborted(): void {
    this.cancellation?.expireIfDue();
    if (this.reason) throw this.reason;
  }

  onAbort(listener: (reason: Error) => void): () => void {
    return (
      (this.ended ? this.cancellation : this.ownCancellation())?.onAbort(listener) ?? NO_LISTENER
    );
  }

  onEnd(finalizer: (error: unknown) => void): void {
    if (this.ended) finalizer(undefined);
    else (this.finalizers ??= []).push(finalizer);
  }

  end(error?: unknown): void {
    if (this.ended) return;
    this.ended = true;
    if (this.ownsCancellation) this.cancellation?.close();
    this.api?.unit?.leave(this);
    // A timer or a connection that was made in a call keeps it alive, so it lets go of what is large.
    const { finalizers } = this;
    this.finalizers = undefined;
    if (finalizers) for (const finalizer of finalizers) finalizer(this.reason ?? error);
  }

  private get userRecord(): UserRecord | undefined {
    return this.request ? UserRecord.of(this.request.user) : this.ownUser;
  }

  private ownCancellation(): Cancellation {
    return (this.ownsCancellation ? this : this.limit({})).cancellation as Cancellation;
  }

  private allHeld(): string[] {
    if (this.ended) return [];
    // A call on its way to a replica is not inside the plugin yet.
    const description = this.api?.origin === 'cluster' ? undefined : this.api?.description;
    return [
      ...(this.parent?.allHeld() ?? this.held ?? []),
      ...(this.holding ? [this.holding] : []),
      ...(description ? [`plugin:${description.plugin}`] : []),
      ...(description?.trigger?.on === 'hook' ? [description.id] : []),
    ];
  }
}
