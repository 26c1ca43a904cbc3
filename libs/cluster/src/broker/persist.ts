import { setTimeout as sleep } from 'node:timers/promises';
import { PluginApiError } from '#core';
import { isFinal } from './broker-errors.js';

/** Longer than the brokers need to elect a leader, which is four to nine seconds. */
export const WAIT_MS = 15_000;
/** Longer than it takes to connect to another node. */
const OFFLINE_MS = 1000;
const SILENCE_MS = 1500;
const PAUSE_MS = 100;

/**
 * Asks until a broker answers. A request to a node that has died gets no reply, so silence starts
 * another. The earlier ones stay open, since it may be this process that was slow.
 */
export async function persist<T>(ask: () => Promise<T>, isConnected: () => boolean): Promise<T> {
  const began = Date.now();
  let [connectedAt, problem]: [number, unknown] = [began, new Error('no reply')];
  let outcome: { value: T } | { error: unknown } | undefined;
  let wake: (() => void) | undefined;

  while (Date.now() - began < WAIT_MS && Date.now() - connectedAt < OFFLINE_MS) {
    let timer: NodeJS.Timeout | undefined;
    if (isConnected()) {
      await new Promise<void>((resolve) => {
        wake = resolve;
        timer = setTimeout(resolve, SILENCE_MS);
        ask().then(
          (value) => ((outcome ??= { value }), wake?.()),
          (error: unknown) => {
            problem = error;
            if (error instanceof PluginApiError || isFinal(error)) outcome ??= { error };
            (outcome ? wake : resolve)?.();
          },
        );
      });
      clearTimeout(timer);
    } else problem = new Error('the broker cannot be reached');
    if (!outcome) await sleep(PAUSE_MS);
    if (outcome && 'value' in outcome) return outcome.value;
    if (outcome) throw outcome.error;
    if (isConnected()) connectedAt = Date.now();
  }
  throw problem;
}
