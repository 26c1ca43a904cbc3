import { Logger } from '@nestjs/common';
import { jsonWithBytes, waitAtMost } from '#common';
import { maskText } from '#config';
import {
  type Api,
  Call,
  failure,
  faultOf,
  type HeapBudget,
  type Lifecycle,
  packValue,
  parsedSizeOf,
  withFileRead,
} from '#core';
import { bindWhole, UnfitArguments } from './job-arguments.js';
import {
  attemptsAllowed,
  begun,
  failed,
  givenBack,
  handedBack,
  type JobInput,
  type JobRecord,
  lost,
  type StoredJob,
  succeeded,
} from './job-record.js';
import { isBlamed } from './suspects.js';

/** The job's plugin cannot take it now, which is no fault of the job's. */
const REFUSALS = [
  'API_UNAVAILABLE',
  'PLUGIN_DISABLED',
  'PLUGIN_FAILED',
  'QUEUE_FULL',
  'SHUTTING_DOWN',
];
const REFUSED_PAUSE_MS = 1000;
/** How long the next attempt waits for a handler that was aborted and goes on. */
const GRACE_MS = 10_000;

const logger = new Logger('Jobs');

export interface RunHost {
  readonly lifecycle: Lifecycle;
  /** For the arguments of the jobs that are at work. */
  readonly memory: HeapBudget;
  readonly now: () => number;
  /** A run has something to be written, or has freed its place. */
  readonly changed: () => void;
  /** A run has handed its job back for its arguments. */
  readonly handedBack: (job: JobRecord, isLasting: boolean) => void;
}

/** One attempt at a job. It is a call by name, with the user, the trace and the carried values of the call that made the job. */
export class Run {
  /** As the storage has it. */
  job: JobRecord;
  /** What is yet to be written. */
  unsaved?: JobRecord;
  /** It has its outcome, which is in `unsaved` until it is written. */
  isOver = false;
  /** It has begun, and its handler has not ended. A handler that ignores an abort outlasts the outcome. */
  isWorking = false;
  /** By `performance.now()`. */
  beganAt?: number;
  /** How long it took, once it is over. */
  tookMs = Infinity;
  /** The most losses of another job that has been at work beside it, if any has. */
  private lossesBeside?: number;
  private latest: JobRecord;
  private readonly waitingForSave: (() => void)[] = [];
  private root?: Call;

  constructor(
    private readonly stored: StoredJob,
    readonly api: Api,
    private readonly host: RunHost,
  ) {
    this.job = this.latest = stored.record;
  }

  /** It is claimed, and has not begun. */
  get isPending(): boolean {
    return this.beganAt === undefined && !this.isOver;
  }

  /** Has the next write say that it has begun. */
  markBegun(): void {
    this.unsaved = this.latest = begun(this.job);
  }

  noteCompany({ job }: Run): void {
    this.lossesBeside = Math.max(this.lossesBeside ?? 0, job.losses);
  }

  /** Never rejects. */
  async perform(): Promise<void> {
    const { api, job, host } = this;
    const { dispatcher } = host.lifecycle.host;
    let free: (() => void) | undefined;
    let handler: { call?: Call; work: unknown } | undefined;
    const intercept = (_: unknown, handle: () => unknown): unknown =>
      (handler = { call: Call.current(), work: handle() }).work;
    [this.beganAt, this.isWorking] = [performance.now(), true];
    try {
      // With no room, this refuses as a full unit does.
      free = host.memory.hold(parsedSizeOf(this.stored.input));
      const input = jsonWithBytes.parse(this.stored.input) as JobInput;
      const parent = this.open(input);
      const unfitMs = host.now() - (job.unfitSince ?? Infinity);
      const options = { parent, timeout: job.timeout, take: withFileRead, intercept };
      const call = async (): Promise<unknown> =>
        dispatcher.dispatch(
          api,
          await bindWhole(api, input, unfitMs, host.lifecycle.host),
          options,
        );
      const result = await parent.run(() => dispatcher.carriers.run(input.context.carried, call));
      const outcome = succeeded(this.latest, result, host.now());
      this.end(outcome);
      if (outcome.error)
        this.log('warn', `is done, but its result is not kept. ${outcome.error.message}`);
    } catch (error) {
      await this.fail(error, handler);
    }
    this.root?.end();
    await Promise.allSettled([handler?.work]);
    free?.();
    this.isWorking = false;
    host.changed();
  }

  abort(reason: Error): void {
    if (this.root) this.root.abort(reason);
    else this.giveBack(0);
  }

  /** Ends it now. That costs no attempt, unless the process must stop for something that the job may have done. */
  giveBack(pauseMs: number): void {
    const { latest, host } = this;
    const { breakdown } = host.lifecycle;
    if (!breakdown || this.beganAt === undefined || this.isOver)
      return this.end(givenBack(latest, host.now() + pauseMs));
    // Memory may have been taken by a job that has ended, so being alone once proves nothing.
    const pays = breakdown.call
      ? this.owns(breakdown.call)
      : latest.losses > 0 && isBlamed(latest, this.lossesBeside);
    const reason = `The process that ran the job had to stop: ${breakdown.reason}`;
    const fault = { ...faultOf(failure('JOB_LOST', reason)), hidden: true };
    const outcome = lost(latest, fault, pays, host.now());
    this.end(outcome);
    if (outcome.state === 'failed') this.log('error', `has failed for good: ${reason}`);
  }

  /** The write of this record is over. With no record it has failed, and is tried again. */
  saved(record?: JobRecord, isAccepted = false): void {
    if (isAccepted && record?.state === 'running') this.job = record;
    if (this.unsaved === record) this.unsaved = undefined;
    for (const resolve of this.waitingForSave.splice(0)) resolve();
  }

  private open({ context }: JobInput): Call {
    const { job } = this;
    const root = Call.root(this.host.lifecycle.host.dispatcher, context);
    root.job = {
      id: job.id,
      attempt: job.attempts,
      maxAttempts: attemptsAllowed(job),
      progress: (value) => this.report(value),
    };
    root.cause = { kind: 'job', plugin: job.owner };
    return (this.root = root);
  }

  private owns(call: Call | undefined): boolean {
    return call !== undefined && (call === this.root || this.owns(call.parent));
  }

  private async fail(error: unknown, handler?: { call?: Call; work: unknown }): Promise<void> {
    const { job, host } = this;
    if (error instanceof UnfitArguments) {
      const outcome = handedBack(this.latest, error.message, host.now());
      this.end(outcome);
      return host.handedBack(outcome, error.isLasting);
    }
    const fault = faultOf(error);
    const isStopping = host.lifecycle.phase !== 'serving';
    // The same code from a call that the handler has made is a failure like any other.
    const isOwn = !handler || handler.call?.reason === error || isStopping;
    const isRefused = isOwn && REFUSALS.includes(fault.code);
    const wasStopped = this.root?.reason !== undefined;
    const isFinal =
      !isRefused && !wasStopped && failed(this.latest, fault, host.now()).state === 'failed';
    if (!isFinal) await waitAtMost(GRACE_MS, Promise.resolve(handler?.work));
    if (isRefused) return this.giveBack(isStopping ? 0 : REFUSED_PAUSE_MS);
    this.end(failed(this.latest, fault, host.now()));
    if (isFinal) this.log('error', `has failed for good: ${fault.message}`, fault.stack);
    else if (!wasStopped)
      this.log(
        'warn',
        `has failed in attempt ${job.attempts} of ${attemptsAllowed(job)}: ${fault.message}`,
      );
  }

  private end(outcome: JobRecord): void {
    if (this.isOver) return;
    [this.isOver, this.unsaved] = [true, outcome];
    this.tookMs = performance.now() - (this.beganAt ?? -Infinity);
    this.host.changed();
  }

  private report(value: unknown): Promise<void> {
    const packed = packValue(value, 'Report a number or a short text.');
    if ('problem' in packed) throw new TypeError(`A job's progress ${packed.problem}`);
    if (this.isOver) return Promise.resolve();
    this.unsaved = this.latest = { ...this.latest, progress: packed.json };
    this.host.changed();
    return new Promise((resolve) => this.waitingForSave.push(resolve));
  }

  private log(level: 'warn' | 'error', what: string, stack?: string): void {
    const rest = stack === undefined ? [] : [maskText(stack)];
    const write = (): void =>
      logger[level](`The job ${this.job.id} for "${this.job.api}" ${maskText(what)}`, ...rest);
    if (this.root) this.root.run(write);
    else write();
  }
}
