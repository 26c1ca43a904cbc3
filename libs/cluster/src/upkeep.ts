import { setTimeout as sleep } from 'node:timers/promises';

const UPKEEP_MS = 1000;
const FAREWELL_MS = 2000;

/** Runs each chore every second, unless its last run is still waiting for the brokers. A failure is left to the next. */
export function repeatEach(
  chores: (() => Promise<unknown>)[],
  isConnected: () => boolean,
): NodeJS.Timeout {
  const idle = new Set(chores);
  return setInterval(() => {
    for (const chore of isConnected() ? [...idle] : []) {
      idle.delete(chore);
      void Promise.allSettled([chore()]).then(() => idle.add(chore));
    }
  }, UPKEEP_MS).unref();
}

/** A shutdown does not wait for brokers that are electing a leader. The others will find this member gone. */
export async function briefly(farewell: Promise<unknown> | undefined): Promise<void> {
  await Promise.race([
    Promise.allSettled([farewell]),
    sleep(FAREWELL_MS, undefined, { ref: false }),
  ]);
}
