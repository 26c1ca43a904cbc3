import { setTimeout as sleep } from 'node:timers/promises';
import type { Cluster } from '#core';
import { CallHistory, MAX_LISTED } from './call-history.js';
import { CALLS_TOPIC, KEEP_TOPIC, OVERVIEW_TOPIC } from './topics.js';

/** However many calls fail, the others are told no more often. */
const PAUSE_MS = 100;

/** This process's history. In a cluster, it answers dashboards, and has the others keep their part of a request that fails here. */
export function shareHistory(cluster: Cluster | null): CallHistory {
  if (!cluster) return new CallHistory(() => undefined);
  const failed: string[] = [];
  let isTelling = false;
  const tell = async (): Promise<void> => {
    isTelling = true;
    while (failed.length && cluster.isConnected) {
      await cluster.ask(KEEP_TOPIC, failed.splice(0), 0.5).catch(() => undefined);
      await sleep(PAUSE_MS, undefined, { ref: false });
    }
    isTelling = false;
  };
  const history = new CallHistory((requestId) => {
    if (failed.push(requestId) > MAX_LISTED) failed.shift();
    if (!isTelling) void tell();
  });
  cluster.answer(KEEP_TOPIC, (ids) => (ids as string[]).forEach((id) => history.keep(id)));
  cluster.answer(OVERVIEW_TOPIC, () => history.overview());
  cluster.answer(CALLS_TOPIC, (id) => history.callsOf(id as string));
  return history;
}
