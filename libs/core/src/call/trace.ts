import { randomBytes, randomUUID } from 'node:crypto';

const REQUEST_ID = /^[\w.:@/+=-]{1,128}$/;
// A later version may have more fields, and ours come first.
const TRACEPARENT =
  /^(?:00(?=.{53}$)|(?!00|ff)[\da-f]{2})-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(?:-|$)/;
const TRACESTATE = /^[\t -~]{1,8192}$/;

/** A place in a W3C trace. */
export interface SpanIds {
  readonly traceId: string;
  readonly spanId: string;
  /** Two hex digits. */
  readonly flags: string;
  readonly tracestate?: string;
}

/** A trace as it travels. It may come from a client's headers. */
export interface TraceContext {
  readonly requestId?: unknown;
  readonly traceparent?: unknown;
  readonly tracestate?: unknown;
  /** Nothing has traced it so far. Its `traceparent` only gives the trace's id, and whoever traces next decides on sampling. */
  readonly hasNoSpan?: true;
}

export function isSampled({ flags }: Pick<SpanIds, 'flags'>): boolean {
  return (Number.parseInt(flags, 16) & 1) === 1;
}

const pool = { bytes: Buffer.alloc(0), used: 0 };

/** From a pool, since asking for a few random bytes costs as much as for thousands. */
function randomHex(length: 16 | 32): string {
  if (pool.used + length / 2 > pool.bytes.length)
    Object.assign(pool, { bytes: randomBytes(4096), used: 0 });
  return pool.bytes.toString('hex', pool.used, (pool.used += length / 2));
}

/** Runs work where a tracer's own context is active. */
export type TraceScope = <T>(work: () => T) => T;

/** What ties together all the calls of one request, and the span that one of them runs under. Ids are made when first read. */
export class Trace {
  /** The caller's span, if it sent a `traceparent`. */
  readonly parent?: SpanIds;
  /** The same for each call of the request. */
  readonly root: Trace = this;
  readonly scope?: TraceScope;
  private readonly span?: SpanIds;
  private ownRequestId?: string;
  private ownTraceId?: string;

  constructor({ requestId, traceparent, tracestate: state, hasNoSpan }: TraceContext = {}) {
    if (typeof requestId === 'string' && REQUEST_ID.test(requestId)) this.ownRequestId = requestId;
    const match = typeof traceparent === 'string' ? TRACEPARENT.exec(traceparent) : null;
    if (!match) return;
    const [, traceId = '', spanId = '', flags = ''] = match;
    this.ownTraceId = traceId;
    if (hasNoSpan) return;
    this.parent = {
      traceId,
      spanId,
      flags,
      tracestate: typeof state === 'string' && TRACESTATE.test(state) ? state : undefined,
    };
  }

  get requestId(): string {
    return (this.root.ownRequestId ??= randomUUID());
  }

  get traceId(): string {
    return this.span?.traceId ?? (this.root.ownTraceId ??= randomHex(32));
  }

  /** The latest that a tracer has begun, or else the caller's. */
  get nearestSpan(): SpanIds | undefined {
    return this.span ?? this.root.parent;
  }

  /** What a thread, a replica or an upstream needs to go on with it. */
  get context(): TraceContext & { requestId: string; traceparent: string; tracestate?: string } {
    const span = this.nearestSpan;
    const { spanId = randomHex(16), flags = '00', tracestate } = span ?? {};
    const traceparent = `00-${this.traceId}-${spanId}-${flags}`;
    return {
      requestId: this.requestId,
      traceparent,
      tracestate,
      hasNoSpan: span ? undefined : true,
    };
  }

  /** The same trace, for a call that has a span of its own. */
  under(span: SpanIds | undefined, scope = this.scope): Trace {
    return Object.assign(new Trace(), { root: this.root, span, scope });
  }
}
