// Processes that share a database are one service, so each tick of a timer runs once.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { folderWith, pluginSource } from '../support/folder.js';
import { POSTGRES, sharedPostgres, startPostgres } from '../support/postgres.js';
import { startService } from '../support/process.js';
import { NATS } from '../support/programs.js';

const postgres = sharedPostgres();
const PERIOD = 500;

/** A run blocks its event loop for as long as the file `hold` has anything in it. */
const PLUGIN = `import { appendFileSync, readFileSync } from 'node:fs';
${pluginSource('clock', {
  members: `@framex.OnTimer({ every: ${PERIOD / 1000} }) tick() {
    appendFileSync('runs', JSON.stringify({ pid: process.pid, at: Date.now() }) + '\\n');
    while (readFileSync('hold').length) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
  }`,
})}`;

function serviceOn(url: string) {
  const cwd = folderWith({ 'clock.ts': PLUGIN, runs: '', hold: '' });
  const runs = (): { pid: number; at: number }[] =>
    readFileSync(join(cwd, 'runs'), 'utf8')
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  const start = (flags: string[] = []) =>
    startService(['--load-plugins', 'clock.ts', '--no-dashboard', ...flags], {
      cwd,
      env: { DATABASE__URL: url, DATA_DIR: folderWith() },
    });
  return {
    runs,
    start,
    startTwo: (flags?: string[]) => Promise.all([start(flags), start(flags)]),
    hold: (isHeld: boolean) => writeFileSync(join(cwd, 'hold'), isHeld ? 'held' : ''),
    async moreRuns(count: number) {
      const { length } = runs();
      await expect.poll(() => runs().length).toBeGreaterThanOrEqual(length + count);
      return runs().slice(length);
    },
  };
}

/** As if the holder had not been heard of for a long time. */
const expireLease = (url: string) =>
  postgres.query(url, `UPDATE framex.store SET revision = 0 WHERE id LIKE 'timer:%'`);

describe.skipIf(!POSTGRES)('with one database', () => {
  test.for([
    ['single processes', []],
    ['clusters with private brokers', ['--use-cluster']],
  ] as const)('two %s run each tick once', async ([, flags], { skip }) => {
    if (flags.length && !NATS) skip();
    const service = serviceOn(await postgres.createDatabase());
    await service.startTwo([...flags]);
    const runs = await service.moreRuns(8);
    const ticks = (runs.at(-1)!.at - runs[0].at) / PERIOD;
    // The first run may be that of an earlier tick.
    expect(runs.length).toBeLessThanOrEqual(Math.ceil(ticks) + 2);
  });

  test('a run that blocks its event loop keeps its turn, until its process dies', async () => {
    const url = await postgres.createDatabase();
    const service = serviceOn(url);
    service.hold(true);
    const both = await service.startTwo();
    await expect.poll(service.runs).not.toEqual([]);
    await expireLease(url);
    await sleep(7000);
    expect(service.runs()).toHaveLength(1);

    const [{ pid }] = service.runs();
    await both.find(({ child }) => child.pid === pid)!.stop();
    service.hold(false);
    await expireLease(url);
    expect((await service.moreRuns(2)).map((run) => run.pid)).not.toContain(pid);
  });

  test('a tick from a clock that was far ahead does not stop the timer', async () => {
    const url = await postgres.createDatabase();
    const service = serviceOn(url);
    const first = await service.start();
    await service.moreRuns(1);
    await first.stop('SIGTERM');
    const record = JSON.stringify({ tick: Date.now() + 86_400_000 });
    await postgres.query(
      url,
      `UPDATE framex.store SET record = '${record}' WHERE id LIKE 'timer:%'`,
    );
    await service.start();
    expect(await service.moreRuns(1)).not.toEqual([]);
  });

  test('an account that may only read and write the tables that it has runs timers', async () => {
    const url = await postgres.createDatabase();
    const earlier = await startService(['--no-dashboard'], {
      cwd: folderWith(),
      env: { DATABASE__URL: url },
    });
    await earlier.stop('SIGTERM');
    await postgres.query(
      url,
      `CREATE ROLE limited LOGIN PASSWORD 'secret'; GRANT USAGE ON SCHEMA framex TO limited;
       GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA framex TO limited`,
    );
    const service = serviceOn(url.replace('test@', 'limited:secret@'));
    await service.start();
    expect(await service.moreRuns(2)).not.toEqual([]);
  });

  test('while the database is away, ticks are skipped with one line in the log', async () => {
    const server = await startPostgres();
    const service = serviceOn(await server.createDatabase());
    const { seen, waitFor } = await service.start();
    await service.moreRuns(1);
    await server.shutDown();
    await waitFor(/Timers skip their ticks/);
    const before = service.runs();
    await sleep(4 * PERIOD);
    expect(service.runs()).toEqual(before);
    await server.start();
    await service.moreRuns(2);
    expect(seen.output.match(/timer/gi)).toHaveLength(1);
  });
});
