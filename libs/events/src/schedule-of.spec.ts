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

/** The times on the zone's clocks at which a pattern ticks on a day of those clocks. */
async function ticksOn(day: string, cron: string, timeZone: string) {
  const next = await scheduleOf({ on: 'timer', cron, timeZone }, 'a');
  const clock = new Intl.DateTimeFormat('sv', { timeZone, dateStyle: 'short', timeStyle: 'short' });
  const [ticks, noon] = [[] as string[], Date.parse(`${day}T12:00Z`)];
  for (let time = noon - 2 * 86_400_000; time < noon + 2 * 86_400_000;)
    ticks.push(clock.format((time = next(time)!)));
  return ticks.flatMap((tick) => (tick.startsWith(day) ? tick.slice(11) : [])).join(' ');
}

test.each([
  ['30 2,14 * * *', 'Europe/Paris', '2026-03-29', '03:00 14:30'],
  ['30 2,14 * * *', 'Europe/Paris', '2026-10-25', '02:30 14:30'],
  ['0,30 2 * * *', 'Europe/Paris', '2026-10-25', '02:00 02:30'],
  ['15 1-3 * * *', 'America/New_York', '2026-03-08', '01:15 03:00 03:15'],
  ['15 1-3 * * *', 'America/New_York', '2026-11-01', '01:15 02:15 03:15'],
  ['0 0,12 * * *', 'America/Santiago', '2026-09-06', '01:00 12:00'],
  ['0 0,12 * * *', 'America/Havana', '2026-11-01', '00:00 12:00'],
  ['45 1,13 * * *', 'Australia/Lord_Howe', '2026-04-05', '01:45 13:45'],
  ['15 2,14 * * *', 'Australia/Lord_Howe', '2026-10-04', '02:30 14:15'],
])('%s in %s ticks once for each of its times on %s', async (cron, timeZone, day, ticks) =>
  expect(await ticksOn(day, cron, timeZone)).toBe(ticks),
);

test('an hourly pattern ticks in both of the hours that the clocks repeat', async () => {
  expect(await ticksOn('2026-10-25', '30 * * * *', 'Europe/Paris')).toContain('02:30 02:30 03:30');
});
