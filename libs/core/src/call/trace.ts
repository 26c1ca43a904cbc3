import { randomUUID } from 'node:crypto';

const REQUEST_ID = /^[\w.:@/+=-]{1,128}$/;
const TRACEPARENT = /^00-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})$/;

export function randomHex(length: 16 | 32): string {
  return randomUUID().replaceAll('-', '').slice(-length);
}

/** What ties together all the calls of one request. Ids are made when first read. */
export class Trace {
  /** The W3C trace flags. */
  readonly flags: string;
  /** The caller's span, if it sent a `traceparent`. */
  readonly parentSpanId?: string;
  private ownRequestId?: string;
  private ownTraceId?: string;

  constructor(requestId?: unknown, traceparent?: unknown) {
    if (typeof requestId === 'string' && REQUEST_ID.test(requestId)) this.ownRequestId = requestId;
    const match = typeof traceparent === 'string' ? TRACEPARENT.exec(traceparent) : null;
    this.ownTraceId = match?.[1];
    this.parentSpanId = match?.[2];
    this.flags = match?.[3] ?? '01';
  }

  get requestId(): string {
    return (this.ownRequestId ??= randomUUID());
  }

  get traceId(): string {
    return (this.ownTraceId ??= randomHex(32));
  }
}
