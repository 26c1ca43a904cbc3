import { strayOptions } from '#common';
import { declareHandler } from '#core';

export type TimerOptions = (
  | {
      /** Seconds, counted from the epoch: 3600 fires on the hour. */
      every: number;
      cron?: never;
      timeZone?: never;
    }
  | {
      /** Five fields, or six with seconds first. */
      cron: string;
      /** A name such as `Europe/Paris`. Default: the process's. */
      timeZone?: string;
      every?: never;
    }
) & {
  /** Seconds until a run's `@CallSignal()` aborts. Default: the unit's. */
  timeout?: number;
};

/**
 * Runs a method on a schedule, once per service. A tick is skipped while the last run goes on.
 *
 * @example
 * @OnTimer({ cron: '0 3 * * *' })
 * purge() {}
 */
export function OnTimer(options: TimerOptions): MethodDecorator {
  const { every, cron, timeZone, timeout } = options;
  return declareHandler({
    trigger: { on: 'timer', every, cron, timeZone },
    options: { timeout },
    stray: [
      ...strayOptions(options, { every: true, cron: true, timeZone: true, timeout: true }),
      ...(timeZone && !cron ? ['a timeZone, which does nothing without cron.'] : []),
    ],
    invoke: (method) => method(),
  });
}
