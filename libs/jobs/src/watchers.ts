import { setTimeout as sleep } from 'node:timers/promises';
import type { JobRecord } from './job-record.js';
import type { JobStorage } from './job-storage.js';
import { Alarm } from './alarm.js';

const GAP_MS = 20;
const POLL_MS = 250;

interface Watcher {
  readonly seen: JobRecord;
  readonly resolve: (job: JobRecord | undefined) => void;
}

/** Waits for jobs to change. One read serves all who wait, and an outage only makes them wait longer. */
export class Watchers {
  private readonly waiting = new Set<Watcher>();
  private readonly alarm = new Alarm();
  private isPolling = false;

  constructor(private readonly storage: JobStorage) {}

  /** Gives the job once it is not as it was seen, and nothing if it is gone. Returns what stops the wait. */
  add(seen: JobRecord, resolve: Watcher['resolve']): () => void {
    const watcher = { seen, resolve };
    this.waiting.add(watcher);
    this.alarm.ring();
    if (!this.isPolling) void this.poll();
    return () => this.waiting.delete(watcher);
  }

  notice(api: string): void {
    for (const { seen } of this.waiting) if (seen.api === api) return this.alarm.ring();
  }

  close(): void {
    for (const { resolve } of this.waiting) resolve(undefined);
    this.waiting.clear();
    this.alarm.ring();
  }

  private async poll(): Promise<void> {
    for (this.isPolling = true; this.waiting.size; await sleep(GAP_MS)) {
      await this.alarm.sleep(POLL_MS);
      const watchers = [...this.waiting];
      if (!watchers.length) break;
      const ids = [...new Set(watchers.map(({ seen }) => seen.id))];
      const jobs = await this.storage.find({ ids, limit: ids.length }).catch(() => undefined);
      const byId = new Map(jobs?.map((job) => [job.id, job]));
      for (const watcher of jobs ? watchers : []) {
        const { seen, resolve } = watcher;
        const job = byId.get(seen.id);
        if (
          job?.state === seen.state &&
          job.attempts === seen.attempts &&
          job.progress === seen.progress
        )
          continue;
        this.waiting.delete(watcher);
        resolve(job);
      }
    }
    this.isPolling = false;
  }
}
