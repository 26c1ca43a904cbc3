import { randomUUID } from 'node:crypto';
import { backOffMs, jsonWithBytes, sha256 } from '#common';
import { type Args, type CallContext, failure, type Fault, faultOf } from '#core';
import { errorForPlugin, errorToStore, type StoredError } from './job-error.js';
import type { Job, JobOptions, JobState } from './plugin-jobs.js';

// A job as every back end keeps it, and each change that it can go through.

export const JOBS_FORMAT = 1;
/** As for a value of the store. */
const MAX_BYTES = 512 * 1024;
const LONGEST_PAUSE_MS = 3_600_000;

export interface JobRecord {
  /** Ids sort by when they were made. */
  readonly id: string;
  /** The plugin that sees it. */
  readonly owner: string;
  /** A name of an API, or a listener's id. */
  readonly api: string;
  /** A digest, which no two jobs share. */
  readonly key?: string;
  readonly state: JobState;
  /** Grows with each change of state. A change is written only over the revision that it was made from. */
  readonly revision: number;
  /** When a waiting job is due, and else when it came into its state. In milliseconds since the epoch. */
  readonly at: number;
  /** The process that is running it. */
  readonly runner?: string;
  readonly attempts: number;
  /** How many of those ended with their process. */
  readonly losses: number;
  readonly maxAttempts: number;
  readonly backoff: number;
  readonly timeout?: number;
  readonly error?: StoredError;
  /** These three are JSON. */
  readonly user?: string;
  readonly progress?: string;
  readonly result?: string;
}

/** `input` is the JSON of a {@link JobInput}. It is kept apart, since it never changes and only a run needs it. */
export interface StoredJob {
  readonly record: JobRecord;
  readonly input: string;
}

export interface JobInput {
  readonly args: Args;
  readonly context: CallContext;
}

let last = { time: 0, count: 0 };

/** A UUID of version 7, with a counter for those of one millisecond. */
function createId(): string {
  const now = Date.now();
  if (now > last.time || ++last.count > 0xfff)
    last = { time: Math.max(now, last.time + 1), count: 0 };
  const time = last.time.toString(16).padStart(12, '0');
  return `${time.slice(0, 8)}-${time.slice(8)}-${(0x7000 + last.count).toString(16)}${randomUUID().slice(18)}`;
}

export function isJobId(id: unknown): id is string {
  return typeof id === 'string' && /^[\da-f-]{36}$/.test(id);
}

export function keyOf(owner: string, api: string, key: string): string {
  return sha256(JSON.stringify([owner, api, key]));
}

function jsonWithin(value: unknown, what: string): string {
  const json = jsonWithBytes.stringify(value);
  const size = Buffer.byteLength(json);
  if (size <= MAX_BYTES) return json;
  throw failure(
    'STORE_VALUE_TOO_LARGE',
    `${what} ${size} bytes as JSON, and the limit is ${MAX_BYTES}. Keep large data elsewhere, and pass its name.`,
  );
}

export function createJob(
  place: Pick<JobRecord, 'owner' | 'api' | 'key'>,
  { args, context }: JobInput,
  { attempts = 5, backoff = 1, delay = 0, timeout }: JobOptions,
  now: number,
): StoredJob {
  const json = jsonWithin(args, `The arguments of a job for "${place.api}" have`);
  const { user } = context;
  return {
    record: {
      id: createId(),
      ...place,
      state: 'waiting',
      revision: 1,
      at: now + Math.ceil(delay * 1000),
      attempts: 0,
      losses: 0,
      maxAttempts: attempts,
      backoff,
      timeout,
      user: user && 'json' in user ? user.json : undefined,
    },
    input: `{"args":${json},"context":${JSON.stringify(context)}}`,
  };
}

export function hasEnded({ state }: Pick<Job, 'state'>): boolean {
  return state !== 'waiting' && state !== 'running';
}

function moved(job: JobRecord, state: JobState, at: number, more?: Partial<JobRecord>): JobRecord {
  return { ...job, state, at, revision: job.revision + 1, runner: undefined, ...more };
}

export function claimed(job: JobRecord, runner: string, now: number): JobRecord {
  return moved(job, 'running', now, { runner, attempts: job.attempts + 1 });
}

/** A result that cannot be kept is no reason to do the work again. */
export function succeeded(job: JobRecord, readResult: () => unknown, now: number): JobRecord {
  try {
    const result = jsonWithin(readResult(), 'The result has');
    return moved(job, 'done', now, { result, error: undefined });
  } catch (error) {
    return moved(job, 'done', now, { error: errorToStore(faultOf(error)) });
  }
}

export function failed(job: JobRecord, fault: Fault, now: number): JobRecord {
  const { status } = fault;
  const error = errorToStore(fault);
  const isRefused = status >= 400 && status < 500 && status !== 408 && status !== 429;
  if (isRefused || job.attempts >= job.maxAttempts) return moved(job, 'failed', now, { error });
  // The jitter keeps jobs that failed together from returning together.
  const first = job.backoff * 1000 * (1 + Math.random() / 4);
  const pause =
    first && backOffMs(job.attempts - 1, first, LONGEST_PAUSE_MS * (1 - Math.random() / 4));
  return moved(job, 'waiting', now + Math.round(pause), { error });
}

/** Its process has died. */
export function lost(job: JobRecord, now: number, pauseMs: number): JobRecord {
  const error = errorToStore(faultOf(failure('JOB_LOST', 'The process that ran the job has died')));
  const more = { error, losses: job.losses + 1 };
  return job.attempts >= job.maxAttempts
    ? moved(job, 'failed', now, more)
    : moved(job, 'waiting', now + pauseMs, more);
}

/** The attempt does not count. */
export function givenBack(job: JobRecord, at: number): JobRecord {
  return moved(job, 'waiting', at, { attempts: job.attempts - 1 });
}

export function cancelled(job: JobRecord, now: number): JobRecord | undefined {
  return hasEnded(job) ? undefined : moved(job, 'cancelled', now);
}

export function retried(job: JobRecord, now: number): JobRecord | undefined {
  if (job.state === 'waiting') return moved(job, 'waiting', Math.min(job.at, now));
  if (job.state === 'running' || job.state === 'done') return undefined;
  return moved(job, 'waiting', now, {
    attempts: 0,
    losses: 0,
    error: undefined,
    progress: undefined,
  });
}

export function viewOf({
  id,
  api,
  state,
  attempts,
  progress,
  result,
  error,
  user,
}: JobRecord): Job {
  return {
    id,
    api,
    state,
    attempts,
    progress: progress && JSON.parse(progress),
    result: result && jsonWithBytes.parse(result),
    error: error && errorForPlugin(error),
    user: user && JSON.parse(user),
  };
}
