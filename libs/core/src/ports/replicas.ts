import type { JobCounts } from './jobs.js';

/** One group's replicas, as far as this ingress has started them. */
export interface ReplicaSummary {
  readonly plugins: readonly string[];
  readonly wanted: number;
  /** How many were replaced unasked, by reason. */
  readonly restarts: Readonly<Record<'exit' | 'health' | 'memory', number>>;
}

/** What a member has to do, as its callers see it. That holds also while it is too busy to say. */
export interface MemberLoad {
  /** Resident bytes. None if it did not answer. */
  memory?: number;
  /** By API id: the calls that it was sent and has not ended. */
  readonly calls: Record<string, number>;
}

/** The replicas that an ingress runs. A name is a plugin's or a group's. Each change tells its steps, and gives its outcome. */
export interface Replicas {
  readonly summaries: ReplicaSummary[];
  /** Set by the jobs: those that are due or running count for autoscaling, as calls do. */
  jobCounts?: () => Promise<JobCounts[]>;
  reload(name: string, tell: (step: string) => void): Promise<string>;
  scale(name: string, count: number, tell: (step: string) => void): Promise<string>;
  /** Plugins whose last worker is gone, until they return or are forgotten. */
  readonly missing: string[];
  forget(plugin: string): Promise<string>;
}
