import { setTimeout as sleep } from 'node:timers/promises';
import type { Lifecycle } from '#core';

const RETRY_MS = 500;

/**
 * Sends pm2 the message that its `wait_ready` waits for, once `/ready` would pass. pm2 puts that option in the environment.
 * Any other parent, such as a test runner, has not asked for the message.
 */
export async function tellPm2(lifecycle: Lifecycle): Promise<void> {
  if (process.env.wait_ready !== 'true') return;
  while (lifecycle.phase === 'serving') {
    if (!(await lifecycle.problems()).length) return void process.send?.('ready', () => undefined);
    await sleep(RETRY_MS, undefined, { ref: false });
  }
}
