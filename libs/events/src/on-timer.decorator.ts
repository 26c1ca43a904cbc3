import { declareHandler } from '#core';

export type TimerOptions = (
  | { /** Seconds, counted from the epoch: 3600 fires on the hour. */ every: number; cron?: never }
  | {
      /** Five fields, or six with seconds first, in the process's time zone. */ cron: string;
      every?: never;
    }
) & {
  /** Seconds until a run's `@CallSignal()` aborts. Default: the unit's. */
  timeout?: number;
};

/**
 * Runs a method on a schedule, once per cluster. A tick is skipped while the last run goes on.
 *
 * @example
 * @OnTimer({ cron: '0 3 * * *' })
 * purge() {}
 */
export function OnTimer({ every, cron, timeout }: TimerOptions): MethodDecorator {
  return declareHandler({
    trigger: { on: 'timer', every, cron },
    options: { timeout },
    invoke: (method) => method(),
  });
}
