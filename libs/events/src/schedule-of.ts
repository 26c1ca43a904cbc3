import { BootError, messageOf } from '#common';
import type { Trigger } from '#core';

/** The first tick after a time, both in milliseconds since the epoch. */
export type Schedule = (after: number) => number | undefined;

export async function scheduleOf(
  { every, cron, timeZone }: Trigger & { on: 'timer' },
  subject: string,
): Promise<Schedule> {
  const period = Math.round((every ?? 0) * 1000);
  if (cron === undefined && period >= 1)
    return (after) => (Math.floor(after / period) + 1) * period;
  if (cron === undefined || every !== undefined)
    throw new BootError(
      `@OnTimer on ${subject} needs either "every", in seconds above 0, or "cron".`,
    );

  try {
    new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    throw new BootError(
      `@OnTimer on ${subject} has the timeZone "${timeZone}", which is not known. Write a name such as "Europe/Paris".`,
    );
  }
  const { Cron } = await import('croner');
  try {
    // When the clocks change, times that a pattern lists are neither skipped nor repeated.
    const pattern = new Cron(cron, { timezone: timeZone, fixedTimeRule: 'no-wildcard' });
    return (after) => pattern.nextRun(new Date(after))?.getTime();
  } catch (error) {
    throw new BootError(
      `@OnTimer on ${subject} has a cron pattern that is not valid. ${messageOf(error)}`,
    );
  }
}
