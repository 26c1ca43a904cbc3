import type { Run } from './run.js';

// A job that was running when its process died is a suspect. It next runs with no other job beside it, so that a further
// death shows whether it is the cause. That is bounded in time: a long suspect must not stop all jobs, and may wait for one.

const FIRST_APART_MS = 5000;
const LONGEST_APART_MS = 320_000;

export function isSuspect({ job }: Run): boolean {
  return job.losses > 0;
}

/** How long before and after a suspect's start no other job begins, unless the earlier of the two has ended. */
function apartMs(run: Run | undefined): number {
  const { losses = 0 } = run?.job ?? {};
  return losses && Math.min(FIRST_APART_MS * 4 ** (losses - 1), LONGEST_APART_MS);
}

/** Whether a run may begin beside those that are at work. With none given, it answers for any job that is no suspect. */
export function mayBegin(runs: readonly Run[], next?: Run): boolean {
  const now = performance.now();
  return runs.every(
    (run) =>
      run.isOver || now - (run.beganAt ?? -Infinity) >= Math.max(apartMs(run), apartMs(next)),
  );
}
