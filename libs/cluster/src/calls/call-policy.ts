import { type Call, deadlineExceeded, faultOf, withBackOff } from '#core';
import { UNDELIVERED } from '../wire/channels.js';

/** A replica that works answers 504 itself, through its own filters, so it gets this many seconds to do so. */
const GRACE = 0.25;
const REPLACEMENT_MS = 10_000;

/** Gives up on a replica that is silent past its API's timeout. Returns what stops the clock. */
export function awaitAnswer(call: Call, id: string, seconds: number): () => void {
  return call.cancellation.abortAfter(seconds + GRACE, () => deadlineExceeded(id, seconds, true));
}

/**
 * Sends a call again after it was lost on this hop. What the replica itself reports is its answer. While the next replica
 * is on its way, an attempt that finds none is not counted.
 */
export function withRetries<T>(
  call: Call,
  retries: number,
  send: () => Promise<T>,
  canResend = (): boolean => true,
): Promise<T> {
  if (!retries) return send();
  let losses = 0;
  let last: { error: unknown; at: number } | undefined;
  const mayRepeat = (error: unknown, attempt: number): boolean => {
    const { code, relayed } = faultOf(error);
    if (relayed || !canResend()) return false;
    if (last && UNDELIVERED.has(error as Error))
      return attempt < retries || Date.now() - last.at < REPLACEMENT_MS;
    if (code !== 'REPLICA_LOST' && code !== 'CLUSTER_UNAVAILABLE') return false;
    last = { error, at: Date.now() };
    return losses++ < retries;
  };
  return withBackOff(call, Infinity, mayRepeat, send).catch((error: unknown) => {
    // The caller must hear that it may have run.
    throw last && UNDELIVERED.has(error as Error) ? last.error : error;
  });
}
