import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { messageOf } from '#common';
import {
  type Args,
  Call,
  failure,
  type JobCounts,
  type Lifecycle,
  namesOf,
  type RuntimeHost,
} from '#core';
import { REFRESH_MS } from './durable-listeners.js';
import { findApi } from './find-api.js';
import { countJobs } from './job-counts.js';
import {
  cancelled,
  createJob,
  isJobId,
  type JobRecord,
  retried,
  type StoredJob,
} from './job-record.js';
import type { Change, Front, JobFilter, JobStorage } from './job-storage.js';
import type { JobListOptions, JobOptions } from './plugin-jobs.js';
import { Runner } from './runner.js';
import { Watchers } from './watchers.js';

const DEFAULTS = { concurrency: 10, keep: 86_400 };
const BATCH = 200;

export interface NewJob extends Pick<JobRecord, 'owner' | 'api' | 'key'> {
  readonly args: Args;
  readonly options: JobOptions;
}

/** The jobs of all plugins, once the service uses any. An `owner` that is left out means anyone's. */
export class JobService {
  runner?: Runner;
  readonly watchers: Watchers;
  private readonly host: RuntimeHost;
  /** How far tests have moved the jobs' clock, in milliseconds. */
  private skipped = 0;
  private expiring?: Promise<void>;
  private counted?: { counts: Promise<JobCounts[]>; until: number };
  private isClosed = false;

  constructor(
    readonly storage: JobStorage,
    private readonly lifecycle: Lifecycle,
  ) {
    this.host = lifecycle.host;
    this.watchers = new Watchers(storage);
  }

  readonly now = (): number => Date.now() + this.skipped;

  startRunning(): void {
    const { concurrency } = this.host.settings.values.jobs ?? DEFAULTS;
    this.runner ??= new Runner(this.storage, this.lifecycle, concurrency, this.now, (fronts) => {
      this.expiring ??= this.expire(fronts).finally(() => (this.expiring = undefined));
    });
  }

  /** All or none, each with the context of the current call. Gives them, or for one whose key is taken the job that has it. */
  async add(given: NewJob[]): Promise<JobRecord[]> {
    const context = {
      ...Call.current()?.contextForLater,
      carried: this.host.dispatcher.carriers.read(),
    };
    const jobs: StoredJob[] = given.map(({ args, options, ...place }) =>
      createJob(place, { args, context }, options, this.now()),
    );
    // The job that has the key may be removed just then.
    while (!(await this.storage.add(jobs))) {
      const holders = await this.storage.find({ key: given[0]?.key ?? '', limit: 1 });
      if (holders.length) return holders;
    }
    for (const { api } of given) this.notice(api);
    return jobs.map(({ record }) => record);
  }

  async get(id: unknown, owner?: string): Promise<JobRecord | undefined> {
    return isJobId(id) ? (await this.storage.find({ ids: [id], owner, limit: 1 }))[0] : undefined;
  }

  list({
    api,
    limit = 100,
    ...rest
  }: JobListOptions & Pick<JobFilter, 'owner' | 'isNewestFirst'>): Promise<JobRecord[]> {
    if (rest.after && !isJobId(rest.after))
      throw failure('STORE_INPUT_INVALID', '"after" must be the id of a job');
    const found = api === undefined ? undefined : findApi(this.host.registry, api);
    const apis =
      api === undefined
        ? undefined
        : [...new Set([api, ...(found ? namesOf(found.description) : [])])];
    return this.storage.find({ ...rest, apis, limit });
  }

  /** Returns how many of them were in a state that allows it. */
  async change(action: 'cancel' | 'retry' | 'remove', jobs: JobRecord[]): Promise<number> {
    const changes = jobs.flatMap((from): Change[] => {
      if (action === 'remove') return [{ from }];
      const to = { cancel: cancelled, retry: retried }[action](from, this.now());
      return to ? [{ from, to }] : [];
    });
    if (!changes.length) return 0;
    const { saved } = await this.storage.save(changes);
    this.notice();
    // The others have moved on since they were read.
    const ids = changes.map(({ from }) => from.id).filter((id) => !saved.includes(id));
    const again = ids.length ? await this.storage.find({ ids, limit: ids.length }) : [];
    return saved.length + (await this.change(action, again));
  }

  async changeOne(action: 'cancel' | 'retry', id: unknown, owner?: string): Promise<boolean> {
    const job = await this.get(id, owner);
    return job !== undefined && (await this.change(action, [job])) > 0;
  }

  /** Resolves once the processes that are running have stopped storing events for these listeners. */
  async forget(listeners: string[]): Promise<void> {
    const present = listeners.find((id) => {
      const { trigger } = this.host.registry.index.byId.get(id)?.description ?? {};
      return trigger?.on === 'event' && trigger.durable;
    });
    if (present)
      throw new Error(
        `A plugin still has the durable listener ${present}, and would lose its events. Remove the listener first, or name only one that is gone.`,
      );
    for (const id of listeners) await this.storage.setListener(id);
    await sleep(1.5 * REFRESH_MS);
  }

  /** Counting a long backlog takes a while, so it is then done less often. */
  counts(): Promise<JobCounts[]> {
    const began = performance.now();
    if (this.counted && began < this.counted.until) return this.counted.counts;
    const counted = {
      counts: countJobs(this.storage, this.host.registry, this.now()),
      until: Infinity,
    };
    const keep = (times: number): number =>
      (counted.until = began + times * (performance.now() - began));
    counted.counts.then(
      () => keep(50),
      () => keep(0),
    );
    return (this.counted = counted).counts;
  }

  /** For tests: runs what is due, and what becomes due as the clock moves on by so many milliseconds. */
  async runDue(advance: number): Promise<void> {
    if (!this.runner)
      throw new Error('Jobs run once the app is initialised. Await app.init() first.');
    const until = this.now() + advance;
    for (
      let next = await this.runner.rest();
      next <= until && next < Infinity;
      next = await this.runner.rest()
    )
      this.skipped += Math.max(0, next - this.now());
    if (until < Infinity) this.skipped += Math.max(0, until - this.now());
    await this.runner.rest();
    await this.expiring;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.watchers.close();
    await this.runner?.stop();
    await this.storage.close();
  }

  /** The storage tells of it too, but later, and not through every pooler. */
  private notice(api?: string): void {
    this.runner?.notice(api);
    this.watchers.notice(api);
  }

  /** Removes the jobs that have been done or cancelled for longer than `jobs.keep`. */
  private async expire(fronts: Front[]): Promise<void> {
    const until = this.now() - (this.host.settings.values.jobs ?? DEFAULTS).keep * 1000;
    const old = fronts.filter(
      ({ state, at }) => (state === 'done' || state === 'cancelled') && at <= until,
    );
    try {
      for (const queue of old)
        // If another process removes some of them, it may as well remove the rest.
        for (let removed = BATCH; removed === BATCH && !this.isClosed;) {
          const jobs = await this.storage.first(queue, until, BATCH);
          removed = (await this.storage.save(jobs.map((from) => ({ from })))).saved.length;
        }
    } catch (error) {
      if (!this.isClosed)
        new Logger('Jobs').warn(`Old jobs could not be removed: ${messageOf(error)}`);
    }
  }
}
