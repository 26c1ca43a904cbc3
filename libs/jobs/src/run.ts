import { Logger } from '@nestjs/common';
import { jsonWithBytes, waitAtMost } from '#common';
import { maskText } from '#config';
import { type Api, Call, faultOf, packValue, type RuntimeHost, withFileRead } from '#core';
import { toPlain } from '#schema';
import {
  failed,
  givenBack,
  type JobInput,
  type JobRecord,
  type StoredJob,
  succeeded,
} from './job-record.js';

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
  readonly dispatcher: RuntimeHost['dispatcher'];
  readonly now: () => number;
  readonly isStopping: () => boolean;
  /** A run has something to be written. */
  readonly changed: () => void;
}

/** One attempt at a job. It is a call by name, with the user, the trace and the carried values of the call that made the job. */
export class Run {
  /** As it was claimed. */
  readonly job: JobRecord;
  /** What is yet to be written. */
  unsaved?: JobRecord;
  /** `unsaved` is its outcome. */
  isOver = false;
  /** How long it took, once it is over. */
  tookMs = Infinity;
  private beganAt?: number;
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

  get hasBegun(): boolean {
    return this.beganAt !== undefined;
  }

  /** Never rejects. */
  async perform(): Promise<void> {
    const { api, job, host } = this;
    const { dispatcher } = host;
    let handler: { call?: Call; work: unknown } | undefined;
    const intercept = (_: unknown, handle: () => unknown): unknown =>
      (handler = { call: Call.current(), work: handle() }).work;
    this.beganAt = performance.now();
    try {
      const { args, context } = jsonWithBytes.parse(this.stored.input) as JobInput;
      const parent = (this.root = Call.root(dispatcher, context));
      parent.job = { id: job.id, attempt: job.attempts, progress: (value) => this.report(value) };
      parent.cause = { kind: 'job', plugin: job.owner };
      const options = { parent, timeout: job.timeout, take: withFileRead, intercept };
      const call = async (): Promise<unknown> =>
        dispatcher.dispatch(api, await api.bind(args), options);
      const result = await parent.run(() => dispatcher.carriers.run(context.carried, call));
      this.end(succeeded(this.latest, () => toPlain(result), host.now()));
      if (this.unsaved?.error)
        this.log('warn', `is done, but its result is not kept. ${this.unsaved.error.message}`);
    } catch (error) {
      const fault = faultOf(error);
      // The same code from a call that the handler has made is a failure like any other.
      const isOwn = !handler || handler.call?.reason === error || host.isStopping();
      const isRefused = isOwn && REFUSALS.includes(fault.code);
      const outcome = (): JobRecord =>
        isRefused
          ? givenBack(this.latest, host.now() + (host.isStopping() ? 0 : REFUSED_PAUSE_MS))
          : failed(this.latest, fault, host.now());
      const wasStopped = this.root?.reason !== undefined;
      const isFinal = !wasStopped && outcome().state === 'failed';
      if (!isFinal) await waitAtMost(GRACE_MS, Promise.resolve(handler?.work));
      this.end(outcome());
      if (isFinal) this.log('error', `has failed for good: ${fault.message}`, fault.stack);
      else if (!isRefused && !wasStopped)
        this.log(
          'warn',
          `has failed in attempt ${job.attempts} of ${job.maxAttempts}: ${fault.message}`,
        );
    } finally {
      this.root?.end();
    }
  }

  abort(reason: Error): void {
    if (this.root) this.root.abort(reason);
    else this.giveBack(0);
  }

  /** Ends it now, at the cost of no attempt. */
  giveBack(pauseMs: number): void {
    this.end(givenBack(this.latest, this.host.now() + pauseMs));
  }

  /** The write of this record is over, for better or worse. */
  saved(record: JobRecord | undefined): void {
    if (this.unsaved === record) this.unsaved = undefined;
    for (const resolve of this.waitingForSave.splice(0)) resolve();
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
