import { randomUUID } from 'node:crypto';
import { backOffMs, jsonWithBytes, sha256 } from '#common';
import {
  type Acceptance,
  type Args,
  type CallContext,
  failure,
  type Fault,
  faultOf,
  MAX_VALUE_BYTES,
  refuseIfTooLarge,
} from '#core';
import { toPlain } from '#schema';
import { errorForPlugin, errorToStore, type StoredError } from './job-error.js';
import type { Job, JobOptions, JobState } from './plugin-jobs.js';
import { retryAfter } from './retry-after.js';

// A job as every back end keeps it, and each change that it can go through.

export const JOBS_FORMAT = 1;
const LONGEST_PAUSE_MS = 3_600_000;
/** A job that has lost this many processes in a row is blamed, whatever ran beside it. */
const MAX_LOSSES = 5;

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
  /** Grows with each change but that of `progress`. A change is written only over the revision that it was made from. */
  readonly revision: number;
  /** When a waiting job is due, and else when it came into its state. In milliseconds since the epoch. */
  readonly at: number;
  /** The process that is running it. */
  readonly runner?: string;
  /** How many have begun. A claim counts one, and giving the job back takes it off again. */
  readonly attempts: number;
  /** How many attempts in a row have ended with their process. With any, the job is a suspect, and runs apart from others. */
  readonly losses: number;
  /** How many lost attempts do not count against `maxAttempts`, since another job may have been the cause. */
  readonly spared?: number;
  readonly maxAttempts: number;
  /**
   * Jobs are claimed many at once, so a running one may not have begun. Where that must be known, for a suspect
   * and for a job with one attempt, this is false until a write of its own, just before the job begins.
   */
  readonly hasBegun?: boolean;
  /** When a process first handed it back for its arguments. */
  readonly unfitSince?: number;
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
  /** Is there if the API has checked the arguments. */
  readonly accepted?: Acceptance;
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

/** `scope` is whatever else must be the same for two jobs to be one. */
export function keyOf(owner: string, api: string, key: string, ...scope: string[]): string {
  return sha256(JSON.stringify([owner, api, key, ...scope]));
}

export function jsonWithin(value: unknown, subject: string): string {
  const json = jsonWithBytes.stringify(value);
  const size = Buffer.byteLength(json);
  if (size <= MAX_VALUE_BYTES) return json;
  throw failure(
    'STORE_VALUE_TOO_LARGE',
    `${subject} would take ${size} bytes as JSON, and the limit is ${MAX_VALUE_BYTES}. Keep large data elsewhere, and pass its name.`,
  );
}

export function createJob(
  place: Pick<JobRecord, 'owner' | 'api' | 'key'>,
  { argsJson, context, accepted }: Omit<JobInput, 'args'> & { argsJson: string },
  { attempts = 5, backoff = 1, delay = 0, timeout }: JobOptions,
  now: number,
): StoredJob {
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
      hasBegun: attempts === 1 ? false : undefined,
      backoff,
      timeout,
      user: user && 'json' in user ? user.json : undefined,
    },
    input: `{"args":${argsJson},${JSON.stringify({ context, accepted }).slice(1)}`,
  };
}

export function hasEnded({ state }: Pick<Job, 'state'>): boolean {
  return state !== 'waiting' && state !== 'running';
}

export function attemptsAllowed({ maxAttempts, spared = 0 }: JobRecord): number {
  return maxAttempts + spared;
}

function moved(job: JobRecord, state: JobState, at: number, more?: Partial<JobRecord>): JobRecord {
  return { ...job, state, at, revision: job.revision + 1, runner: undefined, ...more };
}

/** Whether its start is written down first. See {@link JobRecord.hasBegun}. */
export function needsMark({ losses, maxAttempts }: JobRecord): boolean {
  return losses > 0 || maxAttempts === 1;
}

function waiting(job: JobRecord, at: number): JobRecord {
  return moved(job, 'waiting', at, { hasBegun: needsMark(job) ? false : undefined });
}

function waitingOrFailed(job: JobRecord, now: number, due: number): JobRecord {
  return job.attempts >= attemptsAllowed(job) ? moved(job, 'failed', now) : waiting(job, due);
}

export function claimed(job: JobRecord, runner: string, now: number): JobRecord {
  return moved(job, 'running', now, { runner, attempts: job.attempts + 1 });
}

/** A new revision, so that nobody frees the job as one that has not begun. */
export function begun(job: JobRecord): JobRecord {
  return { ...job, revision: job.revision + 1, hasBegun: true };
}

/** A result that cannot be kept is no reason to do the work again. */
export function succeeded(job: JobRecord, result: unknown, now: number): JobRecord {
  try {
    refuseIfTooLarge(result, 'The result');
    const json = jsonWithin(toPlain(result), 'The result');
    return moved(job, 'done', now, { result: json, error: undefined });
  } catch (error) {
    return moved(job, 'done', now, { error: errorToStore(faultOf(error)) });
  }
}

export function failed(job: JobRecord, fault: Fault, now: number): JobRecord {
  const { status } = fault;
  const next = { ...job, error: errorToStore(fault), losses: 0, unfitSince: undefined };
  if (status >= 400 && status < 500 && status !== 408 && status !== 429)
    return moved(next, 'failed', now);
  // The jitter keeps jobs that failed together from returning together.
  const first = job.backoff * 1000 * (1 + Math.random() / 4);
  const pause =
    first && backOffMs(job.attempts - 1, first, LONGEST_PAUSE_MS * (1 - Math.random() / 4));
  return waitingOrFailed(next, now, Math.max(now + Math.round(pause), retryAfter(fault, now)));
}

/**
 * Its process has ended while it ran. Unless it is blamed for that, it is spared the attempt. Once it is blamed,
 * it pays for those that it was spared too. A job with one attempt is never spared, since it must not begin twice.
 */
export function lost(job: JobRecord, fault: Fault, isBlamed: boolean, now: number): JobRecord {
  const losses = job.losses + 1;
  const pays = isBlamed || job.maxAttempts === 1 || losses >= MAX_LOSSES;
  const spared = pays ? undefined : (job.spared ?? 0) + 1;
  return waitingOrFailed({ ...job, error: errorToStore(fault), losses, spared }, now, now);
}

/** The attempt does not count. */
export function givenBack(job: JobRecord, at: number): JobRecord {
  return waiting({ ...job, attempts: job.attempts - 1 }, at);
}

/** This process cannot take its arguments. The longer no process has, the less often it is offered: every 1 to 60 seconds. */
export function handedBack(job: JobRecord, message: string, now: number): JobRecord {
  const { unfitSince = now } = job;
  const error = errorToStore({ status: 422, code: 'VALIDATION_FAILED', message });
  const pause = Math.min(Math.max(1000, Math.round((now - unfitSince) / 10)), 60_000);
  return givenBack({ ...job, error, unfitSince }, now + pause);
}

export function cancelled(job: JobRecord, now: number): JobRecord | undefined {
  return hasEnded(job) ? undefined : moved(job, 'cancelled', now);
}

export function retried(job: JobRecord, now: number): JobRecord | undefined {
  if (job.state === 'waiting') return waiting(job, Math.min(job.at, now));
  if (job.state === 'running' || job.state === 'done') return undefined;
  const forgotten = {
    error: undefined,
    progress: undefined,
    spared: undefined,
    unfitSince: undefined,
  };
  return waiting({ ...job, ...forgotten, attempts: 0, losses: 0 }, now);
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
