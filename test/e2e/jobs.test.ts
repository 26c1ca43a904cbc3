// One suite for jobs, on each back end, in one process and in a cluster.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { metricOf } from '../support/cluster.js';
import { makeFolder, removeFolder } from '../support/folder.js';
import { BACK_ENDS, hasBackEnd, jobsOf, loading, storageIn } from '../support/jobs.js';
import { sharedPostgres } from '../support/postgres.js';
import { framex, launchService, type Service, serving } from '../support/process.js';
import { NATS } from '../support/programs.js';

const postgres = sharedPostgres();
const [CONTEXT, FAIL, HOLD, LIMITED] = ['context', 'fail', 'hold', 'limited'].map(
  (name) => `/api/v1/${name}`,
);
const BYTES = 'doer.DoerPlugin.bytes';
const range = (length: number) => Array.from({ length }, (_, index) => index);

for (const backEnd of BACK_ENDS)
  for (const mode of ['--no-use-cluster', '--use-cluster']) {
    const isMissing = !hasBackEnd(backEnd) || (mode === '--use-cluster' && !NATS);
    describe.skipIf(isMissing)(`jobs in ${backEnd}, with ${mode}`, () => {
      let [cwd, env] = ['', {}];
      let service: Service;
      let jobs, bus, directory, until, timesNoted, openGate;

      async function start(...plugins: string[]) {
        service = await serving(
          launchService([mode, '--dashboard', ...loading(...plugins)], { cwd, env }),
        );
        ({ jobs, bus, directory, until, timesNoted, openGate } = jobsOf(service, cwd));
      }
      const command = (...words: string[]) => framex(['jobs', ...words], { cwd, env });
      const statesOf = async (made) =>
        (await Promise.all(made.map(({ id }) => jobs.get(id)))).map(({ state }) => state);

      beforeAll(async () => {
        cwd = makeFolder({ 'config.toml': 'server.shutdown_timeout = 1\njobs.concurrency = 3' });
        env = await storageIn(backEnd, postgres);
        await start('maker', 'doer');
      });
      afterAll(async () => {
        await service?.stop();
        removeFolder(cwd);
      });

      test('a job is a call by name, with the user, request id and carried values of the call that made it', async () => {
        const task = { service: 'jobs', method: 'enqueue', args: [CONTEXT, { n: '7' }] };
        const { value: made } = await service.data('/api/v1/do', {
          json: task,
          headers: { 'x-request-id': 'r1' },
        });
        const [id, user] = [made.id, { sub: 'ada' }];
        expect(made).toEqual({ id, api: CONTEXT, state: 'waiting', attempts: 0, user });
        expect(await until(id, { state: 'done' })).toEqual({
          ...made,
          state: 'done',
          attempts: 1,
          result: { n: 7, job: [id, 1, 5], user, requestId: 'r1', tenant: 'acme' },
        });
        expect(await service.data(`${CONTEXT}?n=1`)).not.toHaveProperty('job');
      });

      test('what could never run is refused at once, and nothing is stored', async () => {
        const before = await jobs.list();
        for (const [args, error] of [
          [['/api/v1/do'], { code: 'API_NOT_DECLARED' }],
          [[CONTEXT], { status: 422 }],
          [[CONTEXT, { n: 'seven' }], { status: 422 }],
          [[CONTEXT, [1]], { status: 422 }],
          [
            ['/api/v1/ticks'],
            { code: 'API_NOT_CALLABLE', message: expect.stringContaining('is a stream') },
          ],
          [[BYTES, { size: 1, padding: 'x'.repeat(600_000) }], { status: 413 }],
          [[CONTEXT, { n: 1 }, { attempts: 0 }], { name: 'TypeError' }],
          [[CONTEXT, { n: 1 }, { dealy: 1 }], { message: expect.stringContaining('"delay"') }],
        ] as const)
          await expect(jobs.enqueue(...args)).rejects.toMatchObject(error);
        expect(await jobs.list()).toEqual(before);
      });

      test('a failure is tried again, unless it is a 4xx other than 408 and 429', async () => {
        const outcomeOf = async (status: number, times: number) => {
          const { id } = await jobs.enqueue(
            FAIL,
            { status, times },
            { attempts: 3, backoff: 0.01 },
          );
          const { state, attempts, error } = await until(id, {
            state: expect.stringMatching(/done|failed/),
          });
          return [state, attempts, error?.message];
        };
        expect(
          await Promise.all([
            outcomeOf(500, 2),
            outcomeOf(408, 1),
            outcomeOf(429, 1),
            outcomeOf(500, 9),
            outcomeOf(404, 1),
          ]),
        ).toEqual([
          ['done', 3, undefined],
          ['done', 2, undefined],
          ['done', 2, undefined],
          ['failed', 3, 'Internal Server Error'],
          ['failed', 1, 'not now'],
        ]);
        await service.waitFor(/ERROR .*has failed for good: it broke/);
      });

      test('a key gives one job to many who ask at once, by any name of the API', async () => {
        const made = await Promise.all(
          range(12).map((n) =>
            jobs.enqueue(n % 2 ? CONTEXT : `GET ${CONTEXT}`, { n: 0 }, { key: 'k\0' }),
          ),
        );
        await until(made[0].id, { state: 'done' });
        const [again, ofOther] = [
          await jobs.enqueue(CONTEXT, { n: 0 }, { key: 'k\0' }),
          await jobs.enqueue(BYTES, { size: 2 }, { key: 'k\0' }),
        ];
        expect([
          new Set([...made, again].map(({ id }) => id)).size,
          again.state,
          ofOther.api,
        ]).toEqual([1, 'done', BYTES]);
        await until(ofOther.id, { result: { type: 'Buffer', data: [7, 7] } });
      });

      test('a known key with other arguments or another user is refused, unless its job is asked for', async () => {
        const enqueue = (args: object, options = {}) =>
          jobs.enqueue(BYTES, args, { key: 'order 7', ...options });
        const { id } = await enqueue({ size: 1, padding: 'a' });
        const conflict = (message: string) => ({
          status: 409,
          code: 'JOB_KEY_CONFLICT',
          message: expect.stringContaining(message),
        });
        await expect(enqueue({ size: 3, padding: 'a' })).rejects.toMatchObject(
          conflict('other arguments'),
        );
        for (const user of [{ sub: 'bob' }, null])
          await expect(enqueue({ size: 1, padding: 'a' }, { user })).rejects.toMatchObject(
            conflict('another user'),
          );
        expect([
          await enqueue({ padding: 'a', size: 1 }),
          await enqueue({ size: 1, padding: 'a' }, { user: { sub: 'ada', exp: 2 } }),
          await enqueue({ size: 3 }, { onConflict: 'keep' }),
        ]).toMatchObject([{ id }, { id }, { id }]);
      });

      test('a job runs for the user that is named, or for nobody', async () => {
        const [bob, nobody] = [
          await jobs.enqueue(CONTEXT, { n: 1 }, { user: { sub: 'bob' }, attempts: 1 }),
          await jobs.enqueue(CONTEXT, { n: 1 }, { user: null }),
        ];
        const user = { sub: 'bob' };
        await until(bob.id, { user, result: { user, job: [bob.id, 1, 1] } });
        const { user: ofJob, result } = await until(nobody.id, { state: 'done' });
        expect([ofJob, result.user]).toEqual([undefined, undefined]);
      });

      test('an event with a key makes one job for each durable listener and topic', async () => {
        for (const topic of ['bill.made', 'bill.made', 'bill.paid'])
          await bus.emit(topic, { n: 70 }, { key: 'order 7' });
        await bus.emit('bill.made', { n: 71 }, { key: 'order 8' });
        const lines = ['bill.made 71 acme', 'bill.paid 70 acme', 'bill.made 70 acme', 'glanced 70'];
        await expect.poll(() => lines.map(timesNoted)).toEqual([1, 1, 1, 3]);
        for (const options of [{ key: 7 }, { kye: 'a' }])
          await expect(bus.emit('bill.made', {}, options)).rejects.toMatchObject({
            name: 'TypeError',
          });
      });

      test('a name that no job can have gives an empty list', async () => {
        for (const api of ['a\0b', 'x'.repeat(5000), '\ud800'])
          expect([await jobs.list({ api }), await jobs.list({ api, state: 'done' })]).toEqual([
            [],
            [],
          ]);
      });

      test('a job that is cancelled and retried does not run beside its last handler', async () => {
        const { id } = await jobs.enqueue(HOLD, { gate: 'twice', heeds: false });
        await until(id, { progress: {} });
        expect([await jobs.cancel(id), await jobs.retry(id)]).toEqual([true, true]);
        await expect.poll(() => timesNoted('twice aborted')).toBe(1);
        await sleep(300);
        expect(timesNoted('twice began')).toBe(1);
        openGate('twice');
        await until(id, { state: 'done', attempts: 1 });
      });

      test('handlers that ignore their abort keep their places', async () => {
        const enqueue = () =>
          jobs.enqueue(HOLD, { gate: 'deaf', heeds: false }, { timeout: 0.05, attempts: 1 });
        const made = await Promise.all(range(5).map(enqueue));
        const states = async () => (await statesOf(made)).sort();
        await expect.poll(states).toEqual(['failed', 'failed', 'failed', 'waiting', 'waiting']);
        await sleep(300);
        expect(timesNoted('deaf began')).toBe(3);
        openGate('deaf');
        await expect.poll(() => timesNoted('deaf began')).toBe(5);
      });

      test('a listener that emits its own topic holds up no other work', async () => {
        for (const times of [1, 2]) {
          await bus.emit('echo', { times });
          await until((await jobs.enqueue(CONTEXT, { n: 1 })).id, { state: 'done' });
          if (times === 2) await service.waitFor(/Does one emit its own topic, "echo"/);
          openGate(`quiet ${times}`);
        }
      });

      test('a result that is too large does not run the job again', async () => {
        const { id } = await jobs.enqueue(BYTES, { size: 500_000 }, { backoff: 0 });
        const job = await until(id, { state: 'done', error: { code: 'STORE_VALUE_TOO_LARGE' } });
        expect([job.result, await jobs.retry(id), timesNoted('bytes 500000')]).toEqual([
          undefined,
          false,
          1,
        ]);
      });

      test('a stream passes on what watch gives, and cancel aborts the handler', async () => {
        const { id } = await jobs.enqueue(HOLD, { gate: 'watched' }, { delay: 3600 });
        const seen: string[] = [];
        for await (const { event, data } of await service.stream(`/api/v1/watch?id=${id}`)) {
          if (event === 'finish') continue;
          seen.push(data.state);
          if (data.state === 'waiting') expect(await jobs.retry(id)).toBe(true);
          if (data.progress && data.state === 'running') expect(await jobs.cancel(id)).toBe(true);
        }
        await expect.poll(() => timesNoted('watched aborted')).toBe(1);
        expect([[...new Set(seen)], await jobs.cancel(id)]).toEqual([
          ['waiting', 'running', 'cancelled'],
          false,
        ]);

        openGate('watched');
        expect(await jobs.retry(id)).toBe(true);
        await until(id, { state: 'done', attempts: 1 });
      });

      test('after a timeout, the next attempt waits for a handler that goes on', async () => {
        const { id } = await jobs.enqueue(
          HOLD,
          { gate: 'slow', heeds: false },
          { timeout: 2, backoff: 0 },
        );
        await expect.poll(() => timesNoted('slow aborted')).toBe(1);
        await sleep(300);
        expect(timesNoted('slow began')).toBe(1);
        openGate('slow');
        await until(id, { state: 'done', result: 2 });

        const last = await jobs.enqueue(HOLD, { gate: 'never' }, { timeout: 0.05, attempts: 1 });
        await until(last.id, { state: 'failed', error: { status: 504 } });
      });

      test('a backlog keeps to jobs.concurrency, holds up no other API, and is listed in pages', async () => {
        const made: any[] = [];
        for (let count = 0; count < 8; count++)
          made.push(await jobs.enqueue(HOLD, { gate: 'backlog' }));
        await until((await jobs.enqueue(CONTEXT, { n: 1 })).id, { state: 'done' });
        await expect
          .poll(() => statesOf(made))
          .toEqual([...Array(3).fill('running'), ...Array(5).fill('waiting')]);
        await expect
          .poll(() => metricOf(service, `framex_jobs{api="${HOLD}",plugin="doer",state="due"}`))
          .toBe(5);
        expect(
          await metricOf(service, `framex_jobs_age_seconds{api="${HOLD}",plugin="doer"}`),
        ).toBeGreaterThan(0);

        const page = (after?: string) =>
          jobs.list({ state: 'waiting', api: `GET ${HOLD}`, limit: 3, after });
        const ids = [...(await page()), ...(await page(made[5].id))].map(({ id }) => id);
        expect(ids).toEqual(made.slice(3).map(({ id }) => id));
        openGate('backlog');
        await expect.poll(() => statesOf(made)).toEqual(Array(8).fill('done'));
      });

      test('a full unit costs no attempt, and a unit that gets requests keeps a place for them', async () => {
        const requests = range(2).map(() => service.status(`${LIMITED}?gate=request`));
        await expect.poll(() => timesNoted('request began')).toBe(2);
        const made = await Promise.all(
          range(3).map(() => jobs.enqueue(LIMITED, { gate: 'job' }, { attempts: 1 })),
        );
        await sleep(200);
        expect(await statesOf(made)).toEqual(Array(3).fill('waiting'));
        openGate('request');
        await expect.poll(() => timesNoted('job began')).toBe(1);
        expect([
          ...(await Promise.all(requests)),
          await service.status(`${LIMITED}?gate=request`),
          timesNoted('job began'),
        ]).toEqual([200, 200, 200, 1]);
        openGate('job');
        await expect.poll(() => statesOf(made)).toEqual(Array(3).fill('done'));
      });

      test('a plugin that is disabled costs no attempt, and its durable events wait', async () => {
        const cut = await jobs.enqueue(HOLD, { gate: 'disabled' }, { attempts: 1 });
        await until(cut.id, { progress: {} });
        await directory.disable('doer');
        const later = await jobs.enqueue(CONTEXT, { n: 1 }, { attempts: 1 });
        await bus.emit('bill.sent', { n: 1, fails: 1 });
        await until(cut.id, { state: 'waiting', attempts: 0 });
        expect([await statesOf([later]), timesNoted('bill.sent 1 acme')]).toEqual([['waiting'], 0]);

        openGate('disabled');
        await directory.enable('doer');
        await expect
          .poll(async () => [
            await statesOf([cut, later]),
            timesNoted('bill.sent 1 acme'),
            timesNoted('glanced 1'),
          ])
          .toEqual([['done', 'done'], 1, 0]);
      });

      test('an event that cannot be stored reaches no listener, and a plugin sees only its own jobs', async () => {
        await expect(
          bus.emit('bill.sent', { n: 2, text: 'x'.repeat(600_000) }),
        ).rejects.toMatchObject({ status: 413 });
        await bus.emit('bill.due', { n: 3, fails: 9 });
        await service.waitFor(/has failed for good: no bill/);
        let listed;
        await expect
          .poll(
            async () =>
              (listed = (await command('list', '--plugin', 'doer', '--state', 'failed')).json()),
          )
          .toMatchObject([{ attempts: 2 }]);
        const [{ id }] = listed;
        expect([
          await jobs.get(id),
          await jobs.retry(id),
          await jobs.get('\0'),
          timesNoted('glanced 2'),
          timesNoted('glanced 3'),
        ]).toEqual([undefined, false, undefined, 0, 1]);
      });

      test('an operator shows, retries, cancels and removes jobs', async () => {
        openGate('broken');
        const { id } = await jobs.enqueue(FAIL, { status: 500, times: 0 }, { attempts: 1 });
        await until(id, { state: 'failed' });
        expect((await command('show', id)).json()).toMatchObject({
          plugin: 'maker',
          args: { status: 500 },
          error: { message: 'it broke' },
        });
        rmSync(join(cwd, 'broken'));
        expect((await command('retry', id)).json()).toEqual({ retried: 1 });
        await until(id, { state: 'done' });

        const running = await jobs.enqueue(HOLD, { gate: 'operated' });
        await until(running.id, { state: 'running' });
        const { code, stderr } = await command('cancel', running.id, id);
        expect([code, stderr]).toEqual([1, expect.stringContaining(`${id} is done`)]);
        await expect.poll(() => timesNoted('operated aborted')).toBe(1);
        expect((await command('remove', '--state', 'cancelled', '--api', HOLD)).json()).toEqual({
          removed: 1,
        });
        expect(await jobs.get(running.id)).toBeUndefined();
      });

      test('a shutdown costs no attempt, and events and jobs wait for a plugin that is absent', async () => {
        const cut = await jobs.enqueue(HOLD, { gate: 'shutdown', heeds: false }, { attempts: 1 });
        await until(cut.id, { progress: {} });
        service.child.kill('SIGTERM');
        expect(await service.exited).toBe(0);

        await start('maker');
        await bus.emit('bill.sent', { n: 4 });
        const unchecked = await jobs.enqueue(CONTEXT, { n: 'seven' });
        expect(await jobs.get(cut.id)).toMatchObject({ state: 'waiting', attempts: 0 });
        await service.waitFor(
          /WARN .*1 event\(s\) wait for a listener .* framex jobs forget 'event:doer.DoerPlugin.bill#0'/,
        );
        await service.stop();

        openGate('shutdown');
        await start('maker', 'doer');
        await until(cut.id, { state: 'done', attempts: 1 });
        await until(unchecked.id, { state: 'failed', attempts: 1, error: { status: 422 } });
        await expect.poll(() => timesNoted('bill.sent 4 undefined')).toBe(1);
      });
    });
  }
