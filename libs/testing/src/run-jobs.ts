import type { INestApplicationContext } from '@nestjs/common';
import { JobsFeature } from '#jobs';

/**
 * Resolves once every job and durable event that is due has run, with those that they have made. `advance` moves
 * the jobs' clock on by so many seconds, so that delays and retries within them run too, with no waiting.
 *
 * @example
 * await runJobs(app, { advance: 3600 });
 */
export async function runJobs(
  app: INestApplicationContext,
  { advance = 0 }: { advance?: number } = {},
): Promise<void> {
  if (!(advance >= 0)) throw new TypeError('advance must be a number of seconds, 0 or more.');
  await (await app.get(JobsFeature).open()).runDue(advance * 1000);
}
