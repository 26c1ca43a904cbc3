import { type Call, type Fault, faultOf } from '#core';

export interface Outcome {
  readonly status: number;
  readonly error?: unknown;
  readonly fault?: Fault;
  /** Until the handler ended. */
  readonly seconds: number;
}

/** Tells how a call has ended. One that answers a request ends as its reply does, which may yet fail. */
export function onOutcome(call: Call, tell: (outcome: Outcome) => void): void {
  const began = performance.now();
  call.onEnd((own) => {
    const seconds = (performance.now() - began) / 1000;
    const conclude = (error: unknown, status = 200): void => {
      const fault = error === undefined ? undefined : faultOf(error);
      tell({ status: fault?.status ?? status, error, fault, seconds });
    };
    const request = call.http?.isReply ? call.parent : undefined;
    if (request)
      request.onEnd((left) => conclude(request.http?.error ?? own ?? left, request.http?.status));
    else conclude(own ?? call.http?.error, call.http?.status);
  });
}
