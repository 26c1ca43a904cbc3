import type { OutgoingHttpHeaders } from 'node:http';
import type { CallContext, Fault, InjectedRequest, StreamEvent } from '#core';

/** The head of a channel: what the caller wants. All but `http` then send one line of input. */
export type RequestHead = { context?: CallContext } & (
  | {
      kind: 'call';
      api: string;
      headers?: Record<string, string>;
      /** Names a hook's `next`. */ next?: string;
    }
  | { kind: 'next'; token: string }
  /** Whether an API takes these arguments. Nothing runs. */
  | { kind: 'check'; api: string }
  /** A task of `remote()`. */
  | { kind: 'job'; queue: string }
  | { kind: 'ask'; topic: string }
  /** A caller of this call has ended, so its deadline and places have changed. Its input is the new context. */
  | { kind: 'update'; channel: string }
  | ({ kind: 'http' } & Omit<InjectedRequest, 'relayed'>)
);

/** The head of the reply to `http`. A `refusal` is a carrier's, before the request has run. */
export type ReplyHead =
  { status: number; headers: OutgoingHttpHeaders; fault?: Fault } | { refusal: Fault };

/** A reply is one `value`, or `stream` and then events. A `fault` ends either, and is `absent` if nothing ran.
 * `api` is the call by name that it comes from, for a hook. */
export type ReplyLine =
  | { value: unknown }
  | { stream: true }
  | StreamEvent
  | { fault: Fault; absent?: boolean; api?: string };
