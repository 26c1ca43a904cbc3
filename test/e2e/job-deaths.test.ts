// Jobs that end their process, beside jobs that do not. Finding a process dead takes 15 seconds, so the tests run at once.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, type TestContext, test } from 'vitest';
import { makeFolder, removeFolder } from '../support/folder.js';
import { hasBackEnd, jobsOf, loading, storageIn } from '../support/jobs.js';
import { sharedPostgres } from '../support/postgres.js';
import { launchService, type Running, serving } from '../support/process.js';
import { NATS } from '../support/programs.js';

const postgres = sharedPostgres();
const CONFIG = 'server.shutdown_timeout = 1\nunits.risky.max_memory = "400MB"';
const MODES = [
  { mode: '--no-use-cluster', backEnd: 'LMDB', kinds: ['kill', 'heap', 'uncaught'] },
  { mode: '--use-cluster', backEnd: 'PgBouncer', kinds: ['kill', 'exit', 'uncaught', 'memory'] },
];

interface Planned {
  kind: string;
  attempts: number;
  ms?: number;
}

for (const { mode, backEnd, kinds } of MODES)
  describe.skipIf(!hasBackEnd(backEnd) || (mode === '--use-cluster' && !NATS))(
    `in ${backEnd}, with ${mode}`,
    { concurrent: true, timeout: 400_000 },
    () => {
      /** Stores the jobs, and then runs a service that is started again whenever it dies, until they have all ended. It must then stay up. */
      async function outcomesOf(planned: Planned[], { expect, onTestFinished }: TestContext) {
        const cwd = makeFolder({ 'config.toml': CONFIG });
        const env = {
          ...(await storageIn(backEnd, postgres)),
          NODE_OPTIONS: '--max-old-space-size=200',
        };
        let running: Running;
        onTestFinished(async () => {
          await running.stop();
          removeFolder(cwd);
        });
        const start = (...args: string[]) => serving((running = launchService(args, { cwd, env })));

        const { jobs, timesNoted } = jobsOf(await start(...loading('maker')), cwd);
        for (const [name, { attempts, ...args }] of planned.entries())
          await jobs.enqueue('/api/v1/risk', { name: String(name), ...args }, { attempts });
        await running!.stop();

        let service;
        const list = () => jobsOf(service, cwd).jobs.list();
        for (;;) {
          try {
            service = await start(mode, ...loading('maker', 'risky'));
            while ((await list()).some(({ state }) => /waiting|running/.test(state)))
              await sleep(500);
            break;
          } catch {
            await Promise.race([running!.exited, sleep(5000)]);
            await running!.stop();
          }
        }
        // The last deadly job may still be taking its process down.
        await sleep(2000);
        if (running!.child.exitCode !== null)
          service = await start(mode, ...loading('maker', 'risky'));
        await expect.poll(() => service.status('/ready'), { timeout: 60_000 }).toBe(200);
        expect(await service.status('/api/v1/risk?name=last&kind=innocent&ms=2000')).toBe(200);
        return (await list()).map(({ state, error }, name) => ({
          ...planned[name],
          state,
          code: error?.code,
          began: timesNoted(`${name} began`),
        }));
      }

      test('of a seeded mix, the deadly jobs fail after their attempts, and the others are done', async (context) => {
        const { expect } = context;
        const innocent = fc.record({
          kind: fc.constant('innocent'),
          attempts: fc.integer({ min: 1, max: 3 }),
          ms: fc.constantFrom(0, 50, 300, 1500),
        });
        const all = [
          ...kinds.map((kind) => ({ kind, attempts: 2 })),
          ...fc.sample(innocent, { seed: 43, numRuns: 20 }),
        ];
        const [planned] = fc.sample(fc.shuffledSubarray(all, { minLength: all.length }), {
          seed: 43,
          numRuns: 1,
        });
        const outcomes = await outcomesOf(planned!, context);
        const where = (fits) => outcomes.filter(fits);

        expect(where(({ kind }) => kind !== 'innocent')).toMatchObject(
          kinds.map(() => ({ state: 'failed', code: 'JOB_LOST' })),
        );
        // One that was claimed with a killer and never began pays for that run. A slow one may have company twice.
        expect(where(({ kind, began }) => kind !== 'innocent' && (began < 1 || began > 3))).toEqual(
          [],
        );
        expect(
          where(
            ({ kind, attempts, state }) => kind === 'innocent' && attempts > 1 && state !== 'done',
          ),
        ).toEqual([]);
        expect(where(({ attempts, began }) => attempts === 1 && began > 1)).toEqual([]);
      });

      test('a job that has not begun when another kills the process loses nothing', async (context) => {
        const innocents = [1, 1, 2, 1, 2].map((attempts) => ({ kind: 'innocent', attempts }));
        context
          .expect(await outcomesOf([{ kind: 'kill', attempts: 2 }, ...innocents], context))
          .toMatchObject([
            { state: 'failed', began: 2 },
            ...innocents.map(() => ({ state: 'done', began: 1 })),
          ]);
      });

      test('a job that makes its process drain pays for that, and the one beside it does not', async (context) => {
        const planned = [
          { kind: kinds.at(-1)!, attempts: 2 },
          { kind: 'innocent', attempts: 2, ms: 3000 },
        ];
        context
          .expect(await outcomesOf(planned, context))
          .toMatchObject([
            { state: 'failed', code: 'JOB_LOST', began: context.expect.toBeOneOf([2, 3]) },
            { state: 'done' },
          ]);
      });
    },
  );
