import type { ApiArguments, ApiName, ApiResult } from '#core';

export const JOB_STATES = ['waiting', 'running', 'done', 'failed', 'cancelled'] as const;
export type JobState = (typeof JOB_STATES)[number];

export interface Job<Result = unknown> {
  readonly id: string;
  /** The name that it calls. */
  readonly api: string;
  readonly state: JobState;
  /** How many have begun. */
  readonly attempts: number;
  /** What its handler last reported. */
  readonly progress?: unknown;
  readonly result?: Result;
  /**
   * Why the last attempt failed. A job that is done has one if its result could not be kept.
   * An unexpected error's message has its secrets masked, and in JSON it is "Internal Server Error".
   */
  readonly error?: { readonly status: number; readonly code: string; readonly message: string };
  /** For whom it was made. */
  readonly user?: unknown;
}

export interface JobOptions {
  /** How often it may run. Default: 5. */
  attempts?: number;
  /** Seconds before the second attempt, which then double, up to an hour. Default: 1. */
  backoff?: number;
  /** Seconds before the first attempt. Default: 0. */
  delay?: number;
  /** Seconds for each attempt. It cannot extend the API's own. Default: that. */
  timeout?: number;
  /** While a job of this plugin and API with this key is kept, that job is returned, and no other is made. If its arguments or its user differ, the call fails with 409. */
  key?: string;
  /** With `keep`, the job that has the key is returned whatever its arguments and its user. */
  onConflict?: 'keep';
  /** For whom the job runs, in place of the current user. `null` is nobody. */
  user?: unknown;
}

export interface JobListOptions {
  state?: JobState;
  /** Any name of the API. */
  api?: string;
  /** Default: 100. */
  limit?: number;
  /** The id of the last job of the page before. */
  after?: string;
}

type JobParameters<Name> = Name extends unknown
  ? Record<never, never> extends ApiArguments<Name>
    ? [args?: ApiArguments<Name>, options?: JobOptions]
    : [args: ApiArguments<Name>, options?: JobOptions]
  : never;

/**
 * Calls by name that are stored first, and run at least once. A plugin sees only the jobs that it made.
 *
 * @example
 * const { id } = await this.jobs.enqueue('/api/v1/render', { page: 1 }, { attempts: 3 });
 */
export abstract class PluginJobs {
  /** Checks the declaration and the arguments, and resolves once the job is on disk. */
  abstract enqueue<Result = never, Name extends ApiName = ApiName>(
    name: Name,
    ...rest: JobParameters<Name>
  ): Promise<Job<[Result] extends [never] ? ApiResult<Name> : Result>>;
  abstract get<Result = unknown>(id: string): Promise<Job<Result> | undefined>;
  /** The job as it is now, and then as it changes, until it ends. It gives nothing for an unknown id. */
  abstract watch<Result = unknown>(id: string): AsyncIterable<Job<Result>>;
  /** The oldest first. */
  abstract list(options?: JobListOptions): Promise<Job[]>;
  /** Aborts the signal of a job that is running. Returns false if the job had ended. */
  abstract cancel(id: string): Promise<boolean>;
  /** Gives a failed or cancelled job all its attempts again, and lets a waiting one run now. Returns false for any other. */
  abstract retry(id: string): Promise<boolean>;
}
