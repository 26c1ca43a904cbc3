import type { JobRecord, StoredJob } from './job-record.js';
import type { JobState } from './plugin-jobs.js';

/** The jobs of one API in one state, in the order of their `at`. */
export interface Queue {
  readonly state: JobState;
  readonly api: string;
}

/** A queue that is not empty, with the `at` of its first job. */
export interface Front extends Queue {
  readonly at: number;
}

export interface JobFilter {
  readonly ids?: readonly string[];
  readonly key?: string;
  readonly owner?: string;
  readonly state?: JobState;
  readonly apis?: readonly string[];
  /** An id. */
  readonly after?: string;
  readonly limit: number;
  readonly isNewestFirst?: boolean;
}

/** With no `to`, the job is removed. */
export interface Change {
  readonly from: JobRecord;
  readonly to?: JobRecord;
}

export interface Claim {
  readonly runner: string;
  readonly now: number;
  /** Jobs whose `at` is no later than `until`. `from` is the earliest that is worth a look. */
  readonly wanted: readonly { api: string; from: number; until: number; count: number }[];
}

/** A durable listener, which is remembered so that its events are stored while its plugin is away. */
export interface Listener {
  readonly id: string;
  readonly owner: string;
  readonly topic: string;
  readonly attempts?: number;
  readonly backoff?: number;
}

/** All that jobs need of LMDB or PostgreSQL. Many processes use it at once, and each write is on disk when it resolves. */
export interface JobStorage {
  /** In one transaction. It passes over those whose id or key is taken, and gives how many it has added. */
  add(jobs: readonly StoredJob[]): Promise<number>;
  /** In one transaction, makes each change whose job still has the revision of `from`, and claims the first jobs that are due. `saved` are ids. */
  save(
    changes: readonly Change[],
    claim?: Claim,
  ): Promise<{ saved: string[]; claimed: StoredJob[] }>;
  /** In the order of their ids. */
  find(filter: JobFilter): Promise<JobRecord[]>;
  withInputs(records: readonly JobRecord[]): Promise<StoredJob[]>;
  fronts(): Promise<Front[]>;
  /** The first jobs of a queue, up to an `at`. */
  first(queue: Queue, until: number, limit: number): Promise<JobRecord[]>;
  count(queue: Queue, until: number): Promise<number>;

  listeners(): Promise<Listener[]>;
  /** With no listener, forgets it. */
  setListener(id: string, listener?: Listener): Promise<void>;

  /** Shows that a runner lives. Gives, by runner, something that changes with each beat. Beats from long ago are removed. */
  beat(runner: string): Promise<Map<string, number>>;
  /** Beats from a thread. After each beat, `report` gets the reason if it has failed. Returns what stops it. */
  keepBeating(runner: string, everyMs: number, report: (problem?: string) => void): () => void;

  close(): Promise<void>;
}
