// What heals by itself in a cluster, and what the probes and the metrics say meanwhile.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { FramexModule } from 'framex';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startHost } from '../support/app.js';
import { inspect, startBrokersWithRelay } from '../support/brokers.js';
import { metricOf, operate, pidsOf, startCluster, startWorker } from '../support/cluster.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { ROOT, startService } from '../support/process.js';
import { NATS, startNats } from '../support/programs.js';
import { startRelay } from '../support/relay.js';

const guest = (members = '') => ({ 'guest.ts': pluginSource('guest', { members }) });
async function startGuest(env: object, members?: string) {
  const worker = startWorker(guest(members), env);
  await worker.waitFor(/The worker is serving/);
  return worker;
}
const statusesOf = async ({ status }, path: string) =>
  new Set(await Promise.all(Array.from({ length: 40 }, () => status(path))));

test.skipIf(!NATS)(
  'an idle replica asks its broker nothing, and still mends a lost record',
  async () => {
    const broker = await startNats();
    const cwd = folderWith(guest());
    await startService(['--use-cluster', '--load-plugins', '.'], { cwd, env: broker.env });
    const { nats, streams, info } = await inspect([broker.url]);
    // Each client has an inbox of its own.
    const askers: string[] = [];
    nats.subscribe('$JS.API.>', {
      callback: (_, { reply }) => void askers.push(reply!.split('.')[1]),
    });
    await expect.poll(() => askers.length >= 12 && new Set(askers.slice(-12)).size).toBe(1);

    const countRecords = async () => (await info('members')).state.num_subjects;
    const before = await countRecords();
    await streams.delete('KV_framex_members');
    await expect.poll(() => countRecords().catch(() => 0), { timeout: 15_000 }).toBe(before);
  },
);

describe.skipIf(!NATS)('the network', () => {
  test('a worker whose connection goes silent connects again, says so, and then gets every call', async () => {
    const nats = await startNats();
    const relay = await startRelay(Number(new URL(nats.url).port));
    onTestFinished(relay.close);
    const service = await startCluster(nats.env, []);
    const worker = await startGuest({ CLUSTER__SERVERS: `["127.0.0.1:${relay.port}"]` });
    await expect.poll(() => service.status('/api/v1/guest')).toBe(200);

    relay.silence();
    const lost = service.send('/api/v1/guest');
    await worker.waitFor(/has gone silent[^]*The broker is back/);

    expect((await lost).body.code).toBe('REPLICA_LOST');
    expect(await statusesOf(service, '/api/v1/guest')).toEqual(new Set([200]));
  });

  test('members leave a broker that is cut off from its peers, and say so', async () => {
    const { nodes, relay } = await startBrokersWithRelay();
    // The ingress knows two nodes, and at first can reach only that one.
    const second = await startRelay(Number(new URL(nodes[1].url).port));
    onTestFinished(second.close);
    second.cut();
    const CLUSTER__SERVERS = `["${nodes[0].url}", "127.0.0.1:${second.port}"]`;
    const service = await startCluster({ CLUSTER__SERVERS, CLUSTER__COPIES: '3' }, []);
    second.mend();
    await startGuest(nodes[2].env);
    await expect.poll(() => service.status('/api/v1/guest')).toBe(200);

    relay.cut();
    await service.waitFor(
      /members cannot be read[^]*is cut off from its peers[^]*can be read again/,
    );

    await expect
      .poll(async () => [await service.status('/ready'), await service.status('/api/v1/guest')])
      .toEqual([200, 200]);
  }, 180_000);
});

describe.skipIf(!NATS)("a plugin's last worker", () => {
  const replicas = 'framex_plugin_replicas{plugin="guest"}';

  test('leaves a warning, and a series at 0 that outlives the ingress, until the plugin is forgotten', async () => {
    const { env } = await startNats();
    const first = await startCluster(env, []);
    const worker = await startGuest(env);
    await expect.poll(() => metricOf(first, replicas)).toBe(1);
    expect((await operate(first, 'reload guest')).stderr).toContain('If workers run it');
    expect((await operate(first, 'forget guest')).code).toBe(1);

    await worker.stop('SIGKILL');
    await first.waitFor(/"guest" has no worker left.* framex plugins forget guest/);
    await expect.poll(() => first.status('/api/v1/guest')).toBe(404);
    expect(await metricOf(first, replicas)).toBe(0);

    await first.stop('SIGTERM');
    const others = await Promise.all([startCluster(env, []), startCluster(env, [])]);
    const all = () => Promise.all(others.map((each) => metricOf(each, replicas)));
    await expect.poll(all).toEqual([0, 0]);
    expect((await operate(others[0], 'forget guest')).code).toBe(0);
    expect(await all()).toEqual([undefined, undefined]);
  }, 120_000);

  test.each(['SIGTERM', 'SIGKILL'] as const)(
    'gets the events of its restart after %s',
    async (signal) => {
      const { env } = await startNats();
      const members = `constructor(private bus: framex.PluginBus) {} @framex.OnRequest('/sell') sell() { return this.bus.emit('sold'); }`;
      const service = await startCluster(env, [
        '--load-plugins',
        folderWith({ 'a.ts': pluginSource('a', { members }) }),
      ]);
      const listener = `@framex.OnBusEvent('sold') sold() { console.log('heard'); }`;
      const old = await startGuest(env, listener);
      await expect
        .poll(async () => (await service.data('/api/v1/sell'), old.seen.output))
        .toContain('heard');

      await old.stop(signal);
      await expect.poll(() => service.status('/api/v1/guest')).toBe(404);
      for (let count = 0; count < 8; count++) await service.data('/api/v1/sell');
      const next = await startGuest(env, listener);

      await expect.poll(() => next.seen.output.match(/heard/g)?.length).toBe(8);
    },
  );
});

describe.skipIf(!NATS)('the metrics', () => {
  test("show a lost broker and count this ingress's own 503s, and have every series that the alerts use", async () => {
    const nats = await startNats();
    const service = await startCluster(nats.env, ['--load-plugins', folderWith(guest())]);
    expect(await metricOf(service, 'framex_broker_connected')).toBe(1);
    const text = await (await fetch(`${service.dashboardUrl}/metrics`)).text();
    const used = readFileSync(join(ROOT, 'config/alerts.yml'), 'utf8').match(/framex_\w+/g)!;
    expect(used.filter((name) => !text.includes(`# TYPE ${name} `))).toEqual([]);

    await nats.kill();
    await expect.poll(() => metricOf(service, 'framex_broker_connected')).toBe(0);
    expect(await statusesOf(service, '/api/v1/guest')).toEqual(new Set([503]));
    expect((await operate(service, 'reload guest')).stderr).toContain('broker cannot be reached');

    expect(
      await metricOf(
        service,
        'framex_calls_total{api="GET /api/v1/guest",plugin="guest",outcome="failed"}',
      ),
    ).toBe(40);
  });

  test('show the calls that wait for a replica that spins, and its restart', async () => {
    const spin = `@framex.OnRequest('/spin') spin() { console.log('spinning'); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0); }`;
    const service = await startCluster({}, ['--load-plugins', folderWith(guest(spin))]);
    const [pid] = await pidsOf(service, 'guest');
    const calls = [service.status('/api/v1/spin')];
    await service.waitFor(/spinning/);
    calls.push(...[1, 2, 3].map(() => service.status('/api/v1/guest')));
    const read = () =>
      Promise.all(
        [
          'framex_calls_in_flight{api="GET /api/v1/spin",plugin="guest"}',
          'framex_calls_queued{api="GET /api/v1/guest",plugin="guest"}',
          'framex_plugin_replicas_unresponsive{plugin="guest"}',
          'framex_replica_restarts_total{plugin="guest",reason="exit"}',
        ].map((series) => metricOf(service, series)),
      );
    await expect.poll(read).toEqual([1, 3, 1, 0]);

    process.kill(pid, 'SIGKILL');
    await Promise.all(calls);
    await expect.poll(async () => (await read()).map((value) => value ?? 0)).toEqual([0, 0, 0, 1]);
  });
});

describe('server.ready_ignores', () => {
  const ILL = 'checkHealth() { return false; }';

  test('leaves a plugin out of /ready in one process', async () => {
    const start = (env = {}) =>
      startService(['--load-plugins', '.'], { cwd: folderWith(guest(ILL)), env });
    const services = await Promise.all([
      start(),
      start({ SERVER__READY_IGNORES: '["guest", "gest"]' }),
    ]);

    expect(await Promise.all(services.map(({ status }) => status('/ready')))).toEqual([503, 200]);
    expect(services[1].seen.output).toContain('server.ready_ignores names "gest"');
  });

  test.skipIf(!NATS)("leaves a worker's plugin out", async () => {
    const { env } = await startNats();
    await startGuest(env, ILL);
    const services = await Promise.all([
      startCluster(env, []),
      startCluster({ ...env, SERVER__READY_IGNORES: '["guest"]' }, []),
    ]);

    await expect
      .poll(() => Promise.all(services.map(({ status }) => status('/ready'))))
      .toEqual([503, 200]);
  });
});

describe('server.shutdown_delay', () => {
  const start = (flags: string[], delay: string) =>
    startService([...flags, '--load-plugins', '.'], {
      cwd: folderWith(guest()),
      env: { SERVER__SHUTDOWN_DELAY: delay },
    });

  test.for([['--no-use-cluster'], ['--use-cluster']])(
    'with %s, fails /ready after SIGTERM, serves all else, and then exits',
    async (flags, { skip }) => {
      skip(!NATS && flags[0] === '--use-cluster');
      const service = await start(flags, '4');
      service.child.kill('SIGTERM');
      await service.waitFor(/Serving for 4 s more/);

      const [ready, reply] = [await service.send('/ready'), await service.send('/api/v1/guest')];
      expect([ready.status, reply.data, reply.headers.get('connection')]).toEqual([
        503,
        'guest',
        'close',
      ]);
      expect(await service.exited).toBe(0);
    },
  );

  test('does not hold up Ctrl+C', async () => {
    expect(await (await start([], '600')).stop('SIGINT')).toBe(0);
  });

  test("holds up the close of an app that is not FrameX's own", async () => {
    const settings = {
      loadBuiltinPlugins: ['echo' as const],
      dataDir: folderWith(),
      server: { shutdownDelay: 2 },
    };
    const { app, status } = await startHost({
      imports: [FramexModule.forRoot({ settings, configFile: false })],
    });
    const closed = app.close();

    await expect.poll(() => status('/ready')).toBe(503);
    expect(await status('/api/v1/echo?message=a')).toBe(200);
    await closed;
  });
});
