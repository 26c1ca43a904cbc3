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
  | { kind: 'job'; queue: string }
  | { kind: 'ask'; topic: string }
  | ({ kind: 'http' } & Omit<InjectedRequest, 'relayed'>)
);

/** A reply is one `value`, or `stream` and then events. A `fault` ends either. */
export type ReplyLine = { value: unknown } | { stream: true } | StreamEvent | { fault: Fault };
