import { setTimeout as sleep } from 'node:timers/promises';
import { backOffMs } from '#common';
import type { Call } from './call.js';

const FIRST_MS = 100;
const LONGEST_MS = 2000;

/** Tries again after a growing pause, for as long as `mayRepeat` and the call's deadline allow. */
export async function withBackOff<T>(
  call: Call,
  retries: number,
  mayRepeat: (error: unknown, attempt: number) => boolean,
  work: () => Promise<T>,
): Promise<T> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (attempt >= retries || call.reason || !mayRepeat(error, attempt)) throw error;
      await call.race(sleep(backOffMs(attempt, FIRST_MS, LONGEST_MS) * (1 + Math.random() / 2)));
    }
  }
}
