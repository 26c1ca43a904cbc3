import { randomUUID } from 'node:crypto';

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

export function isSampled({ flags }: Pick<SpanIds, 'flags'>): boolean {
  return (Number.parseInt(flags, 16) & 1) === 1;
}

export function randomHex(length: 16 | 32): string {
  return randomUUID().replaceAll('-', '').slice(-length);
}

/** What ties together all the calls of one request. Ids are made when first read. */
export class Trace {
  /** The caller's span, if it sent a `traceparent`. */
  readonly parent?: SpanIds;
  private ownRequestId?: string;
  private ownTraceId?: string;

  constructor(requestId?: unknown, traceparent?: unknown, state?: unknown) {
    if (typeof requestId === 'string' && REQUEST_ID.test(requestId)) this.ownRequestId = requestId;
    const match = typeof traceparent === 'string' ? TRACEPARENT.exec(traceparent) : null;
    if (!match) return;
    const [, traceId = '', spanId = '', flags = ''] = match;
    this.ownTraceId = traceId;
    this.parent = {
      traceId,
      spanId,
      flags,
      tracestate: typeof state === 'string' && TRACESTATE.test(state) ? state : undefined,
    };
  }

  get requestId(): string {
    return (this.ownRequestId ??= randomUUID());
  }

  get traceId(): string {
    return (this.ownTraceId ??= randomHex(32));
  }
}
