import { type JobCounts, ownerOf, type ApiRegistry } from '#core';
import { findApi } from './find-api.js';
import type { JobStorage } from './job-storage.js';

/** Of the jobs that are not done or cancelled, by API. It takes time in proportion to their number. */
export async function countJobs(
  storage: JobStorage,
  registry: ApiRegistry,
  now: number,
): Promise<JobCounts[]> {
  const counts = new Map<string, JobCounts>();
  for (const front of await storage.fronts()) {
    const { state, api } = front;
    const found = findApi(registry, api);
    const plugin = found && ownerOf(found.description);
    const before = counts.get(api) ?? {
      api,
      plugin,
      due: 0,
      delayed: 0,
      running: 0,
      failed: 0,
      age: 0,
    };
    counts.set(api, before);
    if (state === 'done' || state === 'cancelled') continue;
    const all = await storage.count(front, Infinity);
    if (state !== 'waiting') counts.set(api, { ...before, [state]: all });
    else {
      const due = await storage.count(front, now);
      const age = Math.max(0, now - front.at) / 1000;
      counts.set(api, { ...before, due, delayed: Math.max(0, all - due), age });
    }
  }
  return [...counts.values()];
}
