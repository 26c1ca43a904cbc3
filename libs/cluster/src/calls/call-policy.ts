import { type Call, failure, faultOf, withBackOff } from '#core';
import { UNDELIVERED } from '../wire/channels.js';

/** A replica that works answers 504 itself, through its own filters, so it gets this long to do so. */
const GRACE_MS = 250;

/** Gives a call up when its API's timeout has passed. Returns what stops the clock. */
export function enforceTimeout(call: Call, id: string, seconds: number): () => void {
  const expire = (): void =>
    call.abort(
      failure('DEADLINE_EXCEEDED', `${id} did not finish within its deadline of ${seconds} s`, {
        unanswered: true,
      }),
    );
  const timer = setTimeout(expire, Math.min(seconds * 1000 + GRACE_MS, 2 ** 31 - 1));
  const stop = (): void => clearTimeout(timer);
  call.onEnd(stop);
  return stop;
}

/** Sends a call again after it was lost on this hop. What the replica itself reports is its answer. */
export function withRetries<T>(
  call: Call,
  retries: number,
  send: () => Promise<T>,
  canResend = (): boolean => true,
): Promise<T> {
  const wasLost = (error: unknown, attempt: number): boolean => {
    const { code, relayed } = faultOf(error);
    // After a loss, the next replica may be on its way.
    const lost =
      code === 'REPLICA_LOST' ||
      code === 'CLUSTER_UNAVAILABLE' ||
      (attempt > 0 && UNDELIVERED.has(error as Error));
    return lost && !relayed && canResend();
  };
  return retries ? withBackOff(call, retries, wasLost, send) : send();
}
