import { randomUUID } from 'node:crypto';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { messageOf, waitAtMost } from '#common';
import { failure, HeapBudget } from '#core';
import { Alarm } from './alarm.js';
import { Heartbeat } from './heartbeat.js';
import { type Dealt, JobPlaces } from './job-places.js';
import { givenBack, type JobRecord, needsMark, type StoredJob } from './job-record.js';
import type { Front, JobStorage } from './job-storage.js';
import { Reaper } from './reaper.js';
import { Run, type RunHost } from './run.js';
import { isSuspect, isTooClose, mayBegin } from './suspects.js';

/** How often it looks at the storage when nothing tells it to. */
const TICK_MS = 1000;
/** The least time between two looks. */
const GAP_MS = 10;
/** How often it tries again while a job is due and cannot begin. Nothing tells it when a request frees a place in a unit. */
const BLOCKED_MS = 50;
/** Jobs that take less than this may be claimed ahead. One that then finds no place within this time is given back. */
const QUICK_MS = 5;
/** Failures of the storage that are closer than this get one line in the log. */
const ONE_OUTAGE_MS = 30_000;
const MAX_RUNNING = 100_000;

export interface RunnerHost extends Omit<RunHost, 'changed' | 'memory'> {
  readonly concurrency: number;
  /** Is told each second what the storage has. */
  readonly ticked: (fronts: Front[]) => void;
  /** The runner has changed a job of this API in the storage. */
  readonly wrote: (api: string) => void;
}

/** Runs the jobs of the APIs that this process has. One loop does all its reads and writes, so none of them overlap. */
export class Runner {
  private readonly logger = new Logger('Jobs');
  private readonly id = randomUUID();
  private readonly alarm = new Alarm();
  private readonly places: JobPlaces;
  private readonly heartbeat: Heartbeat;
  private readonly reaper: Reaper;
  private readonly runHost: RunHost;
  /** From their claim until their outcome is written and their handler has ended. */
  private runs: Run[] = [];
  /** By name: when its first waiting job is due. */
  private due = new Map<string, number>();
  private state: 'running' | 'draining' | 'stopped' = 'running';
  /** Times of `performance.now()`. */
  private readonly times = { look: 0, lastLook: 0, tick: 0, problem: -Infinity };
  private readonly waitingForRest: ((nextDue: number) => void)[] = [];
  private readonly looping: Promise<void>;

  constructor(
    private readonly storage: JobStorage,
    private readonly host: RunnerHost,
  ) {
    const wake = (): void => this.alarm.ring();
    this.places = new JobPlaces(host.lifecycle, host.concurrency);
    this.heartbeat = new Heartbeat(storage, this.id, wake);
    this.reaper = new Reaper(storage, this.id);
    this.runHost = {
      ...host,
      memory: new HeapBudget(1 / 8, 'jobs that are running'),
      changed: wake,
      handedBack: (job, isLasting) => {
        this.places.noteUnfit(job.api);
        host.handedBack(job, isLasting);
      },
    };
    // A plugin that is enabled may have jobs that are due.
    host.lifecycle.host.registry.onChange(wake);
    this.looping = this.loop();
  }

  /** Whether it has a job whose outcome is not written yet. */
  get isBusy(): boolean {
    return this.runs.some(({ isOver, unsaved }) => !isOver || unsaved);
  }

  /** Some process has changed a job of this name. */
  notice(name: string): void {
    // With a backlog, it asks for more as soon as it has room.
    if (this.places.apiOf(name) && !this.isDue(name)) this.lookSoon();
  }

  /** Resolves when no job runs here and none is due, with the time when the next one is. */
  rest(): Promise<number> {
    this.times.look = this.times.tick = 0;
    this.alarm.ring();
    return new Promise((resolve) => this.waitingForRest.push(resolve));
  }

  drain(): void {
    this.state = 'draining';
    for (const run of this.runs) if (run.isPending) run.giveBack(0);
  }

  abort(): void {
    for (const run of this.runs)
      run.abort(failure('SHUTTING_DOWN', 'The service is shutting down'));
  }

  /** If the storage is away, the jobs that it gives back are freed as those of a dead process are. */
  async stop(): Promise<void> {
    this.state = 'stopped';
    this.alarm.ring();
    await waitAtMost(3000, this.looping);
    this.heartbeat.stop();
  }

  private async loop(): Promise<void> {
    for (let isLast = false; !isLast;) {
      isLast = this.state === 'stopped';
      if (isLast) for (const run of this.runs) run.giveBack(0);
      this.runs = this.runs.filter(
        ({ isOver, unsaved, isWorking }) => !isOver || unsaved || isWorking,
      );
      if (this.isBusy && !isLast) this.heartbeat.keep();
      try {
        if (!isLast && performance.now() >= this.times.look) await this.look();
        await this.exchange();
        if (!isLast) await this.alarm.sleep(this.pause());
        // Jobs that end together are written together.
        await setImmediate();
      } catch (error) {
        this.noteProblem(error);
        if (this.state !== 'stopped') await sleep(TICK_MS / 2);
      }
    }
  }

  private lookSoon(): void {
    const { times } = this;
    if (times.look <= times.lastLook + GAP_MS) return;
    times.look = times.lastLook + GAP_MS;
    this.alarm.ring();
  }

  private async look(): Promise<void> {
    const { times } = this;
    times.lastLook = performance.now();
    const isTick = times.lastLook >= times.tick;
    if (isTick) times.tick = times.lastLook + TICK_MS;
    times.look = times.tick;

    const fronts = await this.storage.fronts();
    this.due = new Map(
      fronts.flatMap(({ state, api, at }) => (state === 'waiting' ? [[api, at]] : [])),
    );
    const isBacklogged = this.runs.every(({ job, isOver }) => isOver || this.isDue(job.api));
    if (!isTick && isBacklogged) return;
    const running = fronts.some(({ state }) => state === 'running')
      ? await this.storage.find({ state: 'running', limit: MAX_RUNNING })
      : [];
    await this.reconcile(running.filter(({ runner }) => runner === this.id));
    if (!isTick) return;
    await this.reaper.check(running, this.host.now());
    this.host.ticked(fronts);
  }

  /** Aborts the runs whose jobs are no longer ours, and gives back the jobs of a claim whose reply was lost. */
  private async reconcile(ours: JobRecord[]): Promise<void> {
    const unknown = new Map(ours.map((job) => [`${job.id} ${job.revision}`, job]));
    for (const run of this.runs)
      if (!unknown.delete(`${run.job.id} ${run.job.revision}`) && !run.isOver)
        run.abort(
          failure('CALL_CANCELLED', 'The job was cancelled, or has gone to another process'),
        );
    if (unknown.size)
      await this.storage.save(
        [...unknown.values()].map((from) => ({ from, to: givenBack(from, from.at) })),
      );
  }

  /** In one commit, writes outcomes, progress and one job's start, and claims jobs for the places that are free. */
  private async exchange(): Promise<void> {
    const marked = this.nextToMark();
    marked?.markBegun();
    const changes = this.runs.flatMap((run) =>
      run.unsaved ? { from: run.job, to: run.unsaved, run } : [],
    );
    const dealt = this.deal();
    if (!changes.length && !dealt.size) return;

    const [began, now] = [performance.now(), this.host.now()];
    const wanted = [...dealt].map(([api, { count }]) => ({
      api,
      count,
      from: this.due.get(api) ?? 0,
      until: now - this.places.lagOf(api),
    }));
    const { saved, claimed } = await this.storage.save(changes, { runner: this.id, now, wanted });
    this.places.noteTimes(this.runs, Math.min(performance.now() - began, QUICK_MS));
    for (const { run, to } of changes) run.saved(to, saved.includes(to.id));
    // First of all, since a death from now on counts as one during this job.
    if (marked) this.begin(marked, saved.includes(marked.job.id));

    for (const { api } of [
      ...changes.map(({ from }) => from),
      ...claimed.map(({ record }) => record),
    ])
      this.host.wrote(api);
    for (const { api, count } of wanted)
      if (claimed.filter(({ record }) => record.api === api).length < count) this.due.delete(api);
    if (
      changes.some(({ to }) => to.state === 'waiting') ||
      wanted.some(({ api }) => !this.due.has(api))
    )
      this.lookSoon();
    await this.take(claimed, dealt);
  }

  /** The places that are free for the jobs that are due. None while other runners could take this one for dead. */
  private deal(): Dealt {
    const { runs, heartbeat } = this;
    const isOpen =
      this.state === 'running' &&
      mayBegin(runs) &&
      !runs.some((run) => run.isPending && isSuspect(run));
    const dealt = this.places.deal(
      [...this.due.keys()].filter((name) => isOpen && this.isDue(name)),
      runs.filter(({ isPending, isWorking }) => isPending || isWorking),
    );
    if (dealt.size) heartbeat.keep();
    if (!heartbeat.works) dealt.clear();
    return dealt;
  }

  /** Begins the jobs of a claim, but for those that wait for their mark. Of the suspects it keeps one, and leaves the rest to others. */
  private async take(claimed: StoredJob[], dealt: Dealt): Promise<void> {
    const taken = claimed.flatMap((job) => {
      const api = dealt.get(job.record.api)?.api;
      return api ? new Run(job, api, this.runHost) : [];
    });
    this.runs.push(...taken);
    const suspects = taken.filter(isSuspect);
    for (const run of suspects) if (isTooClose(this.runs, run)) run.giveBack(TICK_MS);
    for (const run of suspects.filter(({ isPending }) => isPending).slice(1)) run.giveBack(0);
    const until = performance.now() + QUICK_MS;
    for (const run of taken.filter(({ job }) => !needsMark(job))) {
      // Requests get their turn between handlers that compute.
      await setImmediate();
      while (!this.places.hasPlace(run.api, this.runs) && performance.now() < until) await sleep(1);
      this.begin(run, true);
    }
  }

  /** A suspect comes last, since it waits for the others to end. */
  private nextToMark(): Run | undefined {
    const pending = this.runs.filter(({ isPending }) => isPending);
    const next = pending.find((run) => !isSuspect(run)) ?? pending[0];
    return next && mayBegin(this.runs, next) ? next : undefined;
  }

  private begin(run: Run, isOurs: boolean): void {
    const { runs } = this;
    if (!isOurs || this.state !== 'running' || run.isOver || !this.places.hasPlace(run.api, runs))
      return run.giveBack(0);
    const working = runs.filter(({ isWorking }) => isWorking);
    // It was cancelled and retried, and the handler of its last run has not ended.
    if (working.some(({ job, isOver }) => job.id === run.job.id && !isOver))
      return run.giveBack(TICK_MS);
    for (const other of working) {
      other.noteCompany(run);
      run.noteCompany(other);
    }
    void run.perform();
  }

  /** How long to sleep. If there is nothing to do, it says so to those who wait for that. */
  private pause(): number {
    if (this.nextToMark()) return 0;
    const now = this.host.now();
    const times = [...this.due.keys()].flatMap((name) =>
      this.places.apiOf(name) ? this.dueAt(name) : [],
    );
    const [nextDue, untilLook] = [Math.min(...times), this.times.look - performance.now()];
    const pauses = times.map((at) => (at > now ? at - now : BLOCKED_MS));
    if (!this.isBusy && nextDue > now && this.times.look === this.times.tick && untilLook > 0)
      for (const resolve of this.waitingForRest.splice(0)) resolve(nextDue);
    return Math.min(untilLook, ...pauses);
  }

  private dueAt(name: string): number {
    return (this.due.get(name) ?? Infinity) + this.places.lagOf(name);
  }

  private isDue(name: string): boolean {
    return this.dueAt(name) <= this.host.now();
  }

  private noteProblem(error: unknown): void {
    if (performance.now() - this.times.problem > ONE_OUTAGE_MS)
      this.logger.warn(`Jobs wait until their storage works again. ${messageOf(error)}`);
    this.times.problem = performance.now();
    this.times.look = 0;
    this.reaper.startOver();
    for (const run of this.runs) run.saved();
  }
}
