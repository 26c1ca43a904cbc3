import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { messageOf } from '#common';
import {
  type CallContext,
  failure,
  type JobCounts,
  type Lifecycle,
  namesOf,
  type RuntimeHost,
} from '#core';
import { LISTENERS_MS } from './durable-listeners.js';
import { differenceOf } from './difference-of.js';
import { findApi } from './find-api.js';
import type { Hints } from './hints.js';
import { countJobs } from './job-counts.js';
import {
  cancelled,
  createJob,
  isJobId,
  type JobInput,
  type JobRecord,
  retried,
} from './job-record.js';
import type { Change, Front, JobFilter, JobStorage } from './job-storage.js';
import type { JobListOptions, JobOptions } from './plugin-jobs.js';
import { Runner } from './runner.js';
import { StrandedJobs } from './stranded-jobs.js';
import { Watchers } from './watchers.js';

const DEFAULTS = { concurrency: 10, keep: 86_400 };
const BATCH = 200;

export interface NewJob
  extends Pick<JobRecord, 'owner' | 'api' | 'key'>, Pick<JobInput, 'accepted'> {
  readonly argsJson: string;
  readonly options: JobOptions;
}

/** The jobs of all plugins, once the service uses any. An `owner` that is left out means anyone's. */
export class JobService {
  runner?: Runner;
  readonly watchers: Watchers;
  private readonly host: RuntimeHost;
  private readonly stranded: StrandedJobs;
  /** How far tests have moved the jobs' clock, in milliseconds. */
  private skipped = 0;
  private tidying?: Promise<void>;
  private counted?: { counts: Promise<JobCounts[]>; until: number };
  private isClosed = false;

  constructor(
    readonly storage: JobStorage,
    private readonly lifecycle: Lifecycle,
    private readonly hints?: Hints,
  ) {
    this.host = lifecycle.host;
    this.watchers = new Watchers(storage);
    this.stranded = new StrandedJobs(storage, this.host.registry);
  }

  readonly now = (): number => Date.now() + this.skipped;

  startRunning(): void {
    const { lifecycle, now } = this;
    this.runner ??= new Runner(this.storage, {
      lifecycle,
      now,
      concurrency: (this.host.settings.values.jobs ?? DEFAULTS).concurrency,
      ticked: (fronts) => {
        this.tidying ??= this.tidy(fronts).finally(() => (this.tidying = undefined));
      },
      wrote: (api) => {
        this.watchers.notice(api);
        this.hints?.add(api);
      },
      handedBack: (job, isLasting) => {
        if (isLasting) this.stranded.checkArguments(job, now());
      },
    });
  }

  /** The jobs of an API have changed, here or in another process. */
  notice(api: string): void {
    this.runner?.notice(api);
    this.watchers.notice(api);
  }

  /** In one write, each with this context. It passes over those whose key is taken, and gives the records if it has added any. */
  async add(given: NewJob[], context: CallContext): Promise<JobRecord[] | undefined> {
    const jobs = given.map(({ argsJson, accepted, options, ...place }) =>
      createJob(place, { argsJson, accepted, context }, options, this.now()),
    );
    if (!(await this.storage.add(jobs))) return undefined;
    for (const { api } of given) this.announce(api);
    return jobs.map(({ record }) => record);
  }

  /** Gives the new job, or the one that has its key. */
  async addOne(job: NewJob, context: CallContext): Promise<JobRecord> {
    // The job that has the key may be removed at any moment.
    for (;;) {
      const [added] = (await this.add([job], context)) ?? [];
      if (added) return added;
      const holders = await this.storage.find({ key: job.key ?? '', limit: 1 });
      if (holders[0] && job.options.onConflict === 'keep') return holders[0];
      const [known] = await this.storage.withInputs(holders);
      if (!known) continue;
      const difference = differenceOf(known, job.argsJson, context);
      if (!difference) return known.record;
      throw failure(
        'JOB_KEY_CONFLICT',
        `A job for "${job.api}" has this key already, and ${difference}. Use another key, or pass onConflict: 'keep' to get that job.`,
      );
    }
  }

  async get(id: unknown, owner?: string): Promise<JobRecord | undefined> {
    return isJobId(id) ? (await this.storage.find({ ids: [id], owner, limit: 1 }))[0] : undefined;
  }

  async list({
    api,
    limit = 100,
    ...rest
  }: JobListOptions & Pick<JobFilter, 'owner' | 'isNewestFirst'>): Promise<JobRecord[]> {
    if (rest.after && !isJobId(rest.after))
      throw failure('STORE_INPUT_INVALID', '"after" must be the id of a job');
    if (api === undefined) return this.storage.find({ ...rest, limit });
    const found = findApi(this.host.registry, api);
    const names = [api, ...(found ? namesOf(found.description) : [])];
    // Only names that the storage has go to it, since it would refuse some text, such as a NUL.
    const stored = new Set((await this.storage.fronts()).map((front) => front.api));
    const apis = [...stored].filter((name) => names.includes(name));
    return apis.length ? this.storage.find({ ...rest, apis, limit }) : [];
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
    for (const api of new Set(jobs.map((job) => job.api))) this.announce(api);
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
    // An emit that has read the listeners just before may still be writing.
    await sleep(LISTENERS_MS + 1000);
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
    await this.tidying;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.watchers.close();
    await this.runner?.stop();
    await this.storage.close();
  }

  private announce(api: string): void {
    this.notice(api);
    this.hints?.add(api);
  }

  /** Warns of stranded jobs, and removes those that have been done or cancelled for longer than `jobs.keep`. */
  private async tidy(fronts: Front[]): Promise<void> {
    const until = this.now() - (this.host.settings.values.jobs ?? DEFAULTS).keep * 1000;
    const old = fronts.filter(
      ({ state, at }) => (state === 'done' || state === 'cancelled') && at <= until,
    );
    try {
      if (this.host.role.ingress) await this.stranded.checkApis(fronts, this.now());
      for (const queue of old)
        // If another process removes some of them, it may as well remove the rest.
        for (let removed = BATCH; removed === BATCH && !this.isClosed;) {
          const jobs = await this.storage.first(queue, until, BATCH);
          removed = (await this.storage.save(jobs.map((from) => ({ from })))).saved.length;
        }
    } catch (error) {
      if (!this.isClosed)
        new Logger('Jobs').warn(`Old jobs could not be looked after: ${messageOf(error)}`);
    }
  }
}
