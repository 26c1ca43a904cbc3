/** The job that a handler runs for. */
export interface RunningJob {
  /** The same in each attempt, so it can tell a handler what it has done already. */
  readonly id: string;
  /** From 1. */
  readonly attempt: number;
  /** If an attempt with this number fails, the job has failed for good. */
  readonly maxAttempts: number;
  /** Says how far the job is, in up to 16 KB of JSON. It never rejects, and need not be awaited. */
  progress(value: unknown): Promise<void>;
}
