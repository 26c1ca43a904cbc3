import { randomUUID } from 'node:crypto';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { messageOf, waitAtMost } from '#common';
import { failure, type Lifecycle } from '#core';
import { Alarm } from './alarm.js';
import { JobPlaces } from './job-places.js';
import { givenBack, type JobRecord } from './job-record.js';
import type { Change, Front, JobStorage } from './job-storage.js';
import { BEAT_MS, Reaper } from './reaper.js';
import { Run, type RunHost } from './run.js';

/** How often it looks at the storage when nothing tells it to. */
const TICK_MS = 1000;
/** The least time between two looks. */
const GAP_MS = 10;
/** Nothing tells it when a request gives up its place in a unit. */
const BLOCKED_MS = 50;
/** No slower job counts as quick, and one that was claimed ahead waits no longer for its place. */
const QUICK_MS = 5;
const IDLE_BEAT_MS = 60_000;
const MAX_RUNNING = 100_000;
/** A job that has died with this many processes may be the cause. No two such jobs run at once. */
const SUSPECT_LOSSES = 2;

/** Runs the jobs of the APIs that this process has. One loop does all its reads and writes, so none of them overlap. */
export class Runner {
  private readonly logger = new Logger('Jobs');
  private readonly id = randomUUID();
  private readonly alarm = new Alarm();
  private readonly places: JobPlaces;
  private readonly reaper: Reaper;
  private readonly runHost: RunHost;
  /** From their claim until their outcome is written. */
  private readonly runs = new Set<Run>();
  /** By name: when its first waiting job is due. */
  private due = new Map<string, number>();
  private state: 'running' | 'draining' | 'stopped' = 'running';
  /** Times of `performance.now()`. */
  private readonly times = { look: 0, lastLook: 0, tick: 0, lastRun: 0 };
  private stopBeating?: () => void;
  private isFailing = false;
  private readonly waitingForRest: ((nextDue: number) => void)[] = [];
  private readonly looping: Promise<void>;

  constructor(
    private readonly storage: JobStorage,
    lifecycle: Lifecycle,
    concurrency: number,
    private readonly now: () => number,
    /** Is told each second what the storage has. */
    private readonly onTick: (fronts: Front[]) => void,
  ) {
    this.places = new JobPlaces(lifecycle, concurrency);
    this.reaper = new Reaper(storage);
    const isStopping = (): boolean => this.state !== 'running';
    this.runHost = {
      dispatcher: lifecycle.host.dispatcher,
      now,
      isStopping,
      changed: () => this.alarm.ring(),
    };
    this.looping = this.loop();
  }

  get isBusy(): boolean {
    return this.runs.size > 0;
  }

  /** Some process has changed a job of this name, or of any. */
  notice(name?: string): void {
    const { times } = this;
    // With a backlog, it asks for more as soon as it has room.
    if (name !== undefined && (!this.places.apiOf(name) || this.isDue(name))) return;
    if (times.look <= times.lastLook + GAP_MS) return;
    times.look = times.lastLook + GAP_MS;
    this.alarm.ring();
  }

  /** Resolves when no job runs here and none is due, with the time when the next one is. */
  rest(): Promise<number> {
    this.times.look = this.times.tick = 0;
    this.alarm.ring();
    return new Promise((resolve) => this.waitingForRest.push(resolve));
  }

  drain(): void {
    this.state = 'draining';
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
    this.stopBeating?.();
  }

  private async loop(): Promise<void> {
    for (let isLast = false; !isLast;) {
      isLast = this.state === 'stopped';
      if (isLast) for (const run of this.runs) run.giveBack(0);
      try {
        if (!isLast && performance.now() >= this.times.look) await this.look();
        await this.exchange();
        this.isFailing = false;
        if (!isLast) await this.alarm.sleep(this.pause());
        // Jobs that end together are written together.
        await setImmediate();
      } catch (error) {
        this.noteProblem(error);
        if (this.state !== 'stopped') await sleep(TICK_MS / 2);
      }
    }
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
    const isBacklogged = [...this.runs].every(({ job }) => this.isDue(job.api));
    if (!isTick && isBacklogged) return;
    const running = fronts.some(({ state }) => state === 'running')
      ? await this.storage.find({ state: 'running', limit: MAX_RUNNING })
      : [];
    await this.reconcile(running.filter(({ runner }) => runner === this.id));
    if (!isTick) return;
    await this.reaper.check(
      running.filter(({ runner }) => runner !== this.id),
      this.now(),
    );
    this.onTick(fronts);
    if (this.runs.size || performance.now() - times.lastRun < IDLE_BEAT_MS) return;
    this.stopBeating?.();
    this.stopBeating = undefined;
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

  /** Writes outcomes and progress, and claims jobs for the places that are free, all in one commit. */
  private async exchange(): Promise<void> {
    const runs = [...this.runs];
    const changes: (Change & { run: Run; isOutcome: boolean })[] = runs.flatMap((run) =>
      run.unsaved ? { from: run.job, to: run.unsaved, run, isOutcome: run.isOver } : [],
    );
    const names = [...this.due.keys()].filter(
      (name) => this.state === 'running' && this.isDue(name),
    );
    const dealt = this.places.deal(
      names,
      runs.filter(({ isOver }) => !isOver),
    );
    if (!changes.length && !dealt.size) return;

    const wanted = [...dealt].map(([api, { count }]) => ({
      api,
      count,
      from: this.due.get(api) ?? 0,
    }));
    const began = performance.now();
    const { claimed } = await this.storage.save(changes, {
      runner: this.id,
      now: this.now(),
      wanted,
    });
    this.places.noteTimes(runs, Math.min(performance.now() - began, QUICK_MS));
    for (const { run, to, isOutcome } of changes) {
      run.saved(to);
      if (isOutcome) this.runs.delete(run);
    }
    for (const { api, count } of wanted)
      if (claimed.filter(({ record }) => record.api === api).length < count) this.due.delete(api);
    if (
      changes.some(({ to }) => to?.state === 'waiting') ||
      wanted.some(({ api }) => !this.due.has(api))
    )
      this.notice();

    const begun = claimed.flatMap((job) => {
      const api = dealt.get(job.record.api)?.api;
      return api ? new Run(job, api, this.runHost) : [];
    });
    for (const run of begun) this.runs.add(run);
    const until = performance.now() + QUICK_MS;
    for (const run of begun) await this.begin(run, until);
  }

  private async begin(run: Run, until: number): Promise<void> {
    const isSuspect = ({ job, hasBegun, isOver }: Run): boolean =>
      job.losses >= SUSPECT_LOSSES && hasBegun && !isOver;
    const hasPlace = (): boolean => this.places.hasPlace(run.api, [...this.runs]);
    while (!hasPlace() && performance.now() < until) await sleep(1);
    if (this.state !== 'running' || run.isOver || !hasPlace()) return run.giveBack(0);
    if (run.job.losses >= SUSPECT_LOSSES && [...this.runs].some(isSuspect))
      return run.giveBack(TICK_MS);
    this.stopBeating ??= this.storage.beat(
      this.id,
      BEAT_MS,
      (problem) => problem && this.logger.warn(problem),
    );
    this.times.lastRun = performance.now();
    void run.perform();
    // Requests get their turn between handlers that compute.
    await setImmediate();
  }

  /** How long to sleep. If there is nothing to do, it says so to those who wait for that. */
  private pause(): number {
    const times = [...this.due].flatMap(([name, at]) => (this.places.apiOf(name) ? at : []));
    const [nextDue, untilLook] = [Math.min(...times), this.times.look - performance.now()];
    const pauses = times.map((at) => (at > this.now() ? at - this.now() : BLOCKED_MS));
    if (
      !this.runs.size &&
      nextDue > this.now() &&
      this.times.look === this.times.tick &&
      untilLook > 0
    )
      for (const resolve of this.waitingForRest.splice(0)) resolve(nextDue);
    return Math.min(untilLook, ...pauses);
  }

  private isDue(name: string): boolean {
    return (this.due.get(name) ?? Infinity) <= this.now();
  }

  private noteProblem(error: unknown): void {
    if (!this.isFailing)
      this.logger.warn(`Jobs wait until their storage works again. ${messageOf(error)}`);
    this.isFailing = true;
    this.times.look = 0;
    this.reaper.startOver();
    for (const run of this.runs) run.saved(undefined);
  }
}
