import { type Call, deadlineExceeded, faultOf, withBackOff } from '#core';
import { UNDELIVERED } from '../wire/channels.js';

/** A replica that works answers 504 itself, through its own filters, so it gets this many seconds to do so. */
const GRACE = 0.25;

/** Gives up on a replica that is silent past its API's timeout. Returns what stops the clock. */
export function awaitAnswer(call: Call, id: string, seconds: number): () => void {
  return call.cancellation.abortAfter(seconds + GRACE, () => deadlineExceeded(id, seconds, true));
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
