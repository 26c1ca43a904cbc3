import type { JobRecord } from './job-record.js';

// A job that was running when its process died is a suspect. It next runs with no other job beside it, so that a further
// death shows whether it is the cause. That is bounded in time: a long suspect must not stop all jobs, and may wait for one.

/** How long before and after a suspect's start no other job begins, unless the earlier of the two has ended. */
const APART_MS = 5000;
/** Two suspects keep four times as far apart with each further loss, since the cause may be slow. */
const LONGEST_APART_MS = 320_000;

interface Run {
  readonly job: JobRecord;
  readonly isOver: boolean;
  readonly beganAt?: number;
}

export function isSuspect({ job }: Run): boolean {
  return job.losses > 0;
}

/** `lossesBeside` is the most losses that another job in its process had, if there was one. */
export function isBlamed({ losses }: JobRecord, lossesBeside: number | undefined): boolean {
  return lossesBeside === undefined || (losses >= 2 && lossesBeside === 0);
}

/** Whether a run may begin beside those that are at work. With none given, it answers for any job that is no suspect. */
export function mayBegin(runs: readonly Run[], next?: Run): boolean {
  const isCareful = next !== undefined && isSuspect(next);
  return runs.every((run) => !(isCareful || isSuspect(run)) || msAtWork(run) >= APART_MS);
}

/** Whether a suspect must leave more time to another that is at work. */
export function isTooClose(runs: readonly Run[], suspect: Run): boolean {
  return runs.filter(isSuspect).some((run) => {
    const losses = Math.max(run.job.losses, suspect.job.losses);
    return msAtWork(run) < Math.min(APART_MS * 4 ** (losses - 1), LONGEST_APART_MS);
  });
}

function msAtWork({ isOver, beganAt }: Run): number {
  return isOver || beganAt === undefined ? Infinity : performance.now() - beganAt;
}
