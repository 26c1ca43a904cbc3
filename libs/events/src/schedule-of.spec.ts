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

test('a cron pattern follows its time zone, through a change of the clocks', async () => {
  const next = await scheduleOf({ on: 'timer', cron: '0 9 * * *', timeZone: 'Europe/Paris' }, 'a');
  const after = (time: string) => new Date(next(Date.parse(time))!).toISOString();
  expect([after('2026-03-28T00:00Z'), after('2026-03-29T00:00Z')]).toEqual([
    '2026-03-28T08:00:00.000Z',
    '2026-03-29T07:00:00.000Z',
  ]);
  await expect(
    scheduleOf({ on: 'timer', cron: '* * * * *', timeZone: 'Paris' }, 'a'),
  ).rejects.toThrow('timeZone "Paris"');
});
