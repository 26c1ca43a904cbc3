import { randomUUID } from 'node:crypto';
import { stackOf } from '#common';
import { maskText } from '#config';
import { type Api, Call, isMount, ownerOf, traitsOf } from '#core';
import { labelOf } from './metrics.js';
import { onOutcome, type Outcome } from './on-outcome.js';

const MAX_CALLS = 2000;
/** So many failures are kept, and so many requests are shown. */
export const MAX_LISTED = 20;
const MAX_CALLS_OF_REQUEST = 200;
const MAX_TEXT = 4000;
const MAX_LINKS = 1000;
const OWN_FOLDER = new URL('../..', import.meta.url).pathname;

/** One call. It has no argument, header, user or result. */
export interface CallRecord {
  readonly mark: string;
  /** That of its caller. */
  readonly parent?: string;
  readonly requestId: string;
  readonly api: string;
  readonly plugin: string;
  readonly pid: number;
  /** `sent` is on its way to a replica, which has a record of its own. */
  readonly kind: 'call' | 'sent' | 'upstream' | 'event' | 'job';
  /** A client's request has begun it. */
  readonly isRequest: boolean;
  /** In milliseconds since the epoch. */
  readonly at: number;
  /** These two are absent while it runs. */
  ms?: number;
  status?: number;
  /** Only on the call where the failure began. */
  failure?: { readonly code?: string; readonly message: string; readonly stack?: string };
}

/** An arrow of the graph. */
export interface Link {
  readonly from: string;
  readonly to: string;
  readonly kind: 'hook' | 'event' | 'job';
}

export interface Overview {
  readonly failures: CallRecord[];
  readonly requests: CallRecord[];
  /** Those that no declaration tells, as they have been seen. */
  readonly links: Link[];
}

/** The latest calls of this process. Those of a request that has failed outlast the others. */
export class CallHistory {
  private readonly prefix = randomUUID().slice(0, 8);
  private count = 0;
  /** A ring. */
  private readonly latest: CallRecord[] = [];
  private readonly kept = new Map<string, Set<CallRecord>>();
  private readonly failures: CallRecord[] = [];
  private readonly links = new Map<string, Link>();
  /** What has been put down to a call, and only passes through its callers. */
  private readonly blamed = new WeakSet<object>();

  /** `onFailure` gets the id of the request. */
  constructor(private readonly onFailure: (requestId: string) => void) {}

  observe(call: Call, api: Api): void {
    const { description, origin } = api;
    const parent = (call.parent ?? Call.current())?.mark;
    if (!traitsOf(description).isObserved) return void (call.mark = parent);
    const cause = call.parent?.cause;
    const record: CallRecord = {
      mark: (call.mark = this.prefix + this.count),
      parent,
      requestId: call.trace.requestId,
      api: labelOf(description),
      plugin: ownerOf(description),
      pid: process.pid,
      kind:
        cause?.kind ?? (origin === 'cluster' ? 'sent' : origin === 'upstream' ? origin : 'call'),
      isRequest: parent === undefined && !cause && (!description.trigger || isMount(api)),
      at: performance.timeOrigin + performance.now(),
      ms: undefined,
      status: undefined,
    };
    this.latest[this.count++ % MAX_CALLS] = record;
    const kept = this.kept.get(record.requestId);
    if (kept && kept.size < MAX_CALLS_OF_REQUEST) kept.add(record);
    if (cause?.plugin && this.links.size < MAX_LINKS)
      this.links.set(`${cause.kind} ${cause.plugin} ${record.plugin}`, {
        from: cause.plugin,
        to: record.plugin,
        kind: cause.kind,
      });

    onOutcome(call, (outcome) => {
      record.ms = outcome.seconds * 1000;
      record.status = outcome.status;
      if (outcome.status >= 500) this.noteFailure(record, outcome, api);
    });
  }

  /** Saves a request's calls from being overwritten. */
  keep(requestId: string): Set<CallRecord> {
    const calls = this.kept.get(requestId) ?? new Set(this.callsOf(requestId));
    const [oldest = ''] = this.kept.set(requestId, calls).keys();
    if (this.kept.size > 2 * MAX_LISTED) this.kept.delete(oldest);
    return calls;
  }

  callsOf(requestId: string): CallRecord[] {
    const kept = this.kept.get(requestId);
    if (kept) return [...kept];
    return this.latest
      .filter((record) => record.requestId === requestId)
      .sort((a, b) => a.at - b.at)
      .slice(0, MAX_CALLS_OF_REQUEST);
  }

  overview(): Overview {
    return {
      failures: this.failures,
      requests: newest(this.latest.filter(({ isRequest }) => isRequest)),
      links: [...this.links.values()],
    };
  }

  private noteFailure(
    record: CallRecord,
    { error, fault, status }: Outcome,
    { origin }: Api,
  ): void {
    const calls = this.keep(record.requestId);
    const { cause } = Object(error) as Partial<Error>;
    const isPassedOn = [error, cause].some((each) => this.blamed.has(each as object));
    if (error instanceof Object) this.blamed.add(error);
    // A replica has the failure in its own history, and an upstream has none.
    const isOfReplica =
      origin === 'cluster' ? !fault || fault.relayed : origin !== 'upstream' && fault?.relayed;
    if (isPassedOn || isOfReplica) return;

    // A copy, since a slice would keep the whole text alive.
    const cut = (text: string): string => Buffer.from(maskText(text).slice(0, MAX_TEXT)).toString();
    record.failure = {
      code: fault?.code,
      message: cut(fault?.message ?? `It answered with status ${status}`),
      stack: cut(withoutOwnFrames(fault?.stack ?? stackOf(error) ?? '')) || undefined,
    };
    if (calls.size < 2 * MAX_CALLS_OF_REQUEST) calls.add(record);
    if (this.failures.push(record) > MAX_LISTED) this.failures.shift();
    this.onFailure(record.requestId);
  }
}

export function newest(records: CallRecord[]): CallRecord[] {
  return records.sort((a, b) => b.at - a.at).slice(0, MAX_LISTED);
}

function withoutOwnFrames(stack: string): string {
  return stack.replace(/\n +at .*/g, (frame) => (frame.includes(OWN_FOLDER) ? '' : frame));
}
