import { expect, test } from 'vitest';
import { scheduleOf } from './schedule-of.js';

test('every counts from the epoch, and a tick is not its own successor', async () => {
  const next = await scheduleOf({ on: 'timer', every: 60 }, 'a');
  expect([0, 59_999, 60_000].map(next)).toEqual([60_000, 60_000, 120_000]);
});

test('a cron pattern may have seconds', async () => {
  expect((await scheduleOf({ on: 'timer', cron: '*/15 * * * * *' }, 'a'))(16_000)).toBe(30_000);
});

test.each([{}, { every: 0 }, { every: NaN }, { every: 1, cron: '* * * * *' }, { cron: 'soon' }])(
  '%j is refused by the name of its method',
  (options) =>
    expect(scheduleOf({ on: 'timer', ...options }, 'a.A.tick')).rejects.toThrow(
      '@OnTimer on a.A.tick',
    ),
);
