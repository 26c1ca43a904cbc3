// Jobs while processes die, freeze or compute, and while their storage is away.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { pidsOf } from '../support/cluster.js';
import { folderWith } from '../support/folder.js';
import { BACK_ENDS, hasBackEnd, jobsOf, loading, storageIn } from '../support/jobs.js';
import { POSTGRES, sharedPostgres, startPostgres } from '../support/postgres.js';
import { CLI, forThisTest, framex, freeze, launch, startService } from '../support/process.js';
import { NATS, startNats } from '../support/programs.js';

const postgres = sharedPostgres();
const HOLD = '/api/v1/hold';

async function start(args: string[], options: { cwd: string; env?: object }) {
  const service = await startService(args, options as any);
  return { ...service, ...jobsOf(service, options.cwd) };
}

for (const backEnd of BACK_ENDS)
  describe.skipIf(!hasBackEnd(backEnd))(`in ${backEnd}`, { timeout: 120_000 }, () => {
    const optionsWith = async (config = '') => ({
      cwd: folderWith({ 'config.toml': config }),
      env: await storageIn(backEnd, postgres),
    });

    // Each takes the time in which a process is found dead, so they share it.
    test.skipIf(!NATS)(
      'a dead or frozen process loses its jobs, a busy one keeps them, and a deadly job runs out of attempts',
      async () => {
        const [alone, clustered] = [
          await optionsWith(),
          await optionsWith('units.busy.num_replicas = 2\nunits.frozen.num_replicas = 2'),
        ];
        async function inOneProcess() {
          const first = await start(loading('maker', 'doer'), alone);
          const { id } = await first.jobs.enqueue(HOLD, { gate: 'killed' });
          await first.until(id, { progress: {} });
          await first.stop();
          first.openGate('killed');
          await (
            await start(loading('maker', 'doer'), alone)
          ).until(id, { state: 'done', attempts: 2 }, 60_000);
        }
        async function inCluster() {
          const { jobs, until, timesNoted, openGate } = await start(
            ['--use-cluster', ...loading('maker', 'fragile')],
            clustered,
          );
          const busy = await jobs.enqueue('/api/v1/spin', { seconds: 20 });
          const deadly = await jobs.enqueue('/api/v1/die', {}, { attempts: 2 });
          const frozen = await jobs.enqueue('/api/v1/freeze');
          const { progress: pid } = await until(frozen.id, { progress: expect.any(Number) });
          await freeze(pid);
          const second = await until(
            frozen.id,
            { state: 'done', result: 'second' },
            60_000,
          ).finally(() => {
            openGate('thaw');
            process.kill(pid, 'SIGCONT');
          });
          await until(busy.id, { state: 'done', attempts: 1 }, 60_000);
          await until(
            deadly.id,
            { state: 'failed', attempts: 2, error: { code: 'JOB_LOST' } },
            60_000,
          );
          expect([
            await jobs.get(frozen.id),
            ...['first ended', 'spin began', 'die began'].map(timesNoted),
          ]).toEqual([second, 1, 1, 2]);
        }
        await Promise.all([inOneProcess(), inCluster()]);
      },
    );
  });

test.skipIf(!NATS)('a backlog counts for autoscaling', async () => {
  const cwd = folderWith({
    'config.toml': `jobs.concurrency = 1
      [units.doer.autoscaling_config]
      min_replicas = 1
      max_replicas = 2
      upscale_delay_s = 0`,
  });
  const service = await start(['--use-cluster', ...loading('maker', 'doer')], { cwd });
  for (let count = 0; count < 8; count++) await service.jobs.enqueue(HOLD, { gate: 'held' });
  await expect
    .poll(async () => [(await pidsOf(service, 'doer')).length, service.timesNoted('held began')], {
      timeout: 40_000,
    })
    .toEqual([2, 2]);
});

test.skipIf(!NATS)(
  'with cluster.servers and no database, the boot and the check refuse jobs and durable listeners',
  async () => {
    const options = { cwd: folderWith(), env: (await startNats()).env };
    for (const [words, user] of [
      [['run', '--port', '0', '--no-dashboard', ...loading('maker')], 'Plugin "maker" uses jobs'],
      [['worker', ...loading('doer')], 'Plugin "doer" has a durable listener'],
      [['check', ...loading('maker')], 'Plugin "maker" uses jobs'],
    ] as const) {
      const { code, output } = await framex([...words, '--use-cluster'], options);
      expect([code, output]).toEqual([1, expect.stringMatching(`${user}.*Set database.url`)]);
    }
  },
);

test.skipIf(!NATS || !POSTGRES)(
  'a worker that was there first runs jobs with no broker, and outlasts the database',
  async () => {
    const [nats, server] = await Promise.all([startNats(), startPostgres()]);
    const cwd = folderWith({
      'plain.ts': `import { CallJob, OnRequest, Plugin } from '${import.meta.resolve('framex')}';
      import { note, waitFor } from '${loading('shared')[1]}';
      @Plugin({ name: 'plain', version: '1.0.0' })
      export class Plain { @OnRequest('/hold') async hold(@CallJob() job) { note('began'); await waitFor('gate'); note('ended'); return job.attempt; } }`,
    });
    const env = { ...nats.env, DATABASE__URL: await server.createDatabase() };
    const worker = forThisTest(
      launch(process.execPath, [CLI, 'worker', '--load-plugins', 'plain.ts'], { cwd, env }),
    );
    await worker.waitFor(/The worker is serving/);
    const { jobs, until, timesNoted, openGate } = await start(
      ['--use-cluster', ...loading('maker')],
      {
        cwd,
        env: { ...env, CLUSTER__GROUPS: '{"ingress":["maker"]}' },
      },
    );

    await nats.kill();
    const { id } = await jobs.enqueue(HOLD);
    await expect.poll(() => timesNoted('began')).toBe(1);
    await server.kill();
    await expect(jobs.enqueue(HOLD)).rejects.toMatchObject({ status: 503 });
    openGate('gate');
    await worker.waitFor(/Jobs wait until their storage works again/);
    await expect.poll(() => timesNoted('ended')).toBe(1);
    await server.start();
    await until(id, { state: 'done', result: 1 });
    expect(timesNoted('began')).toBe(1);
  },
);

test.skipIf(!POSTGRES).each(['--no-use-cluster', ...(NATS ? ['--use-cluster'] : [])])(
  'a process takes jobs only while its heartbeat has a connection, with %s',
  async (mode) => {
    const url = await postgres.createDatabase();
    const role = `few_${url.split('/').at(-1)}`;
    const allow = (count: number) =>
      postgres.query(url, `ALTER ROLE ${role} CONNECTION LIMIT ${count}`);
    await postgres.query(
      url,
      `CREATE ROLE ${role} LOGIN PASSWORD 'p'; CREATE SCHEMA framex AUTHORIZATION ${role}`,
    );
    const service = await start([mode, ...loading('maker', 'doer')], {
      cwd: folderWith(),
      env: { DATABASE__URL: url.replace('test@', `${role}:p@`), DATABASE__POOL_SIZE: '1' },
    });
    await allow(0);
    const { id } = await service.jobs.enqueue('/api/v1/context', { n: 1 });
    await service.waitFor(/WARN .*takes no jobs for now.*too many connections/);
    expect(await service.jobs.get(id)).toMatchObject({ state: 'waiting', attempts: 0 });
    await allow(-1);
    await service.until(id, { state: 'done', attempts: 1 });
    await service.waitFor(/takes jobs again/);
  },
);

test.skipIf(!POSTGRES)(
  'an event with no durable listener is delivered while the database is away',
  async () => {
    const server = await startPostgres();
    const { bus, timesNoted, openGate } = await start(loading('maker', 'doer'), {
      cwd: folderWith(),
      env: { DATABASE__URL: await server.createDatabase() },
    });
    await server.kill();
    await sleep(300);
    openGate('quiet 0');
    await bus.emit('echo', { times: 0 });
    await expect(bus.emit('bill.sent', { n: 1 })).rejects.toMatchObject({ status: 503 });
    expect([timesNoted('echo ended'), timesNoted('glanced 1')]).toEqual([1, 0]);
  },
);

test.skipIf(!POSTGRES)(
  'a job that no synchronous standby has is not acknowledged when its key is given again',
  async () => {
    const server = await startPostgres();
    const url = await server.createDatabase();
    const { jobs } = await start(loading('maker'), {
      cwd: folderWith(),
      env: { DATABASE__URL: url },
    });
    await server.configure({ synchronous_standby_names: 'absent' });
    const enqueue = () => jobs.enqueue(HOLD, {}, { key: 'k' }).catch(({ code }) => code);
    const cancelling = setInterval(
      () =>
        server.query(
          url,
          "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'",
        ),
      200,
    );
    const outcomes = [await enqueue(), await enqueue()];
    clearInterval(cancelling);
    expect(outcomes).toEqual(Array(2).fill('STORE_WRITE_UNKNOWN'));
    await server.configure({ synchronous_standby_names: '' });
    expect([await enqueue()]).toEqual(await jobs.list());
  },
);
