import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { inspect, operatorMode, startBrokers } from '../support/brokers.js';
import { fleetOn, stateOf, steadyLoad } from '../support/cluster.js';
import { folderWith } from '../support/folder.js';
import { framex, freeze, ROOT } from '../support/process.js';
import { NATS, startNats } from '../support/programs.js';

const THREE = { CLUSTER__COPIES: '3' };
const LONG = { timeout: 40_000 };
const doubled = (lines: string[]) => lines.filter((line, index) => lines.indexOf(line) !== index);
const withConfig = (config: string) =>
  startNats('-c', join(folderWith({ 'nats.conf': config }), 'nats.conf'));

/** The rights as the manual lists them. */
function listedRights() {
  const block = /```text\npermissions[^]*?```/.exec(
    readFileSync(`${ROOT}docs/cluster.md`, 'utf8'),
  )![0];
  const listOf = (name: string) =>
    JSON.parse(new RegExp(`${name}: (\\[[^\\]]*\\])`).exec(block)![1]);
  return { publish: listOf('publish'), subscribe: listOf('subscribe') };
}

describe.skipIf(!NATS)('on three brokers', { timeout: 180_000 }, () => {
  test('with a creds file and only the listed rights, concurrent updates are exact and lists leave nothing', async () => {
    const { config, credsFile } = operatorMode(listedRights());
    const { env } = await startBrokers(config);
    const fleet = fleetOn({
      ...env,
      ...THREE,
      CLUSTER__NAMESPACE: 'shop',
      CLUSTER__CREDS_FILE: credsFile,
    });
    const workers = await Promise.all(['a', 'b', 'c'].map((name) => fleet.worker(name)));
    const { data, status, seen } = await fleet.ingress();

    const counts = await Promise.all(Array.from({ length: 400 }, () => data('/api/v1/add')));
    expect([new Set(counts).size, await data('/api/v1/count')]).toEqual([400, 400]);
    await data('/api/v1/fill?keys=200&size=1');
    // The account may have one consumer.
    expect(await Promise.all(Array.from({ length: 41 }, () => data('/api/v1/list')))).toEqual(
      Array(41).fill(200),
    );
    expect([await data('/api/v1/list?limit=7'), await status('/ready')]).toEqual([7, 200]);
    expect(doubled(fleet.journal())).toEqual([]);
    for (const { output } of [seen, ...workers.map((worker) => worker.seen)])
      expect(output).not.toMatch(/ERROR|one copy/);
  });

  test('while the leading node is down, writes and ticks resume, and none is lost or doubled', async () => {
    const { env, urls, nodes } = await startBrokers();
    const fleet = fleetOn({ ...env, ...THREE });
    await Promise.all([fleet.worker('a'), fleet.worker('b')]);
    const [ingress, operator] = [await fleet.ingress(), await inspect(urls)];
    const [, minor, patch] = operator.nats.info!.version.split('.').map(Number);
    expect(/WARN .*can lose acknowledged writes/.test(ingress.seen.output)).toBe(
      minor * 100 + patch < 1023,
    );
    const load = steadyLoad(ingress, () => '/api/v1/add', 4);
    const acknowledged = () =>
      load.outcomes.filter(({ status }) => status === 200).map(({ data }) => data);

    for (const bucket of ['store', 'members']) {
      const node = nodes[await operator.leaderOf(bucket)];
      await node.kill();
      await sleep(500);
      const [writes, ticks] = [acknowledged().length, fleet.journal().length];
      await expect
        .poll(() => acknowledged().length > writes + 20 && fleet.journal().length > ticks + 1, LONG)
        .toBe(true);
      await node.start();
      await expect
        .poll(
          async () =>
            (await operator.info(bucket)).cluster!.replicas!.every(({ current }) => current),
          LONG,
        )
        .toBe(true);
    }
    const { length: sent } = await load.stop();
    expect([doubled(acknowledged()), doubled(fleet.journal())]).toEqual([[], []]);
    expect(await ingress.data('/api/v1/count')).toSatisfy(
      (count) => count >= Math.max(...acknowledged()) && count <= sent,
    );
  });

  test('with one copy: a warning, 503 from /ready while its node is down, members that come back, and then three copies', async () => {
    const { env, urls, nodes } = await startBrokers();
    const first = await fleetOn(env).ingress();
    expect(first.seen.output).toMatch(/WARN .*Set cluster.copies = 3/);
    await first.stop('SIGTERM');
    const operator = await inspect(urls);
    const holder = await operator.leaderOf('members');
    const fleet = fleetOn({
      CLUSTER__SERVERS: JSON.stringify(urls.filter((_, index) => index !== holder)),
      CLUSTER__STORE_IN_BROKER: 'true',
    });
    await fleet.worker('a');
    const ingress = await fleet.ingress();
    expect(await ingress.data('/api/v1/add')).toBe(1);

    await nodes[holder].kill();
    await expect
      .poll(async () => (await ingress.send('/ready')).body.message, LONG)
      .toContain('members cannot be read');
    expect(await ingress.data('/api/v1/work?id=1')).toBe('a');
    await nodes[holder].start();
    await expect.poll(() => ingress.status('/ready'), LONG).toBe(200);
    const later = await fleet.ingress(THREE);
    await expect.poll(() => later.status('/api/v1/work?id=2'), LONG).toBe(200);
    expect(await later.data('/api/v1/add')).toBe(2);

    await fleet.ingress(); // With no setting, it leaves the copies as they are.
    for (const bucket of ['store', 'members'])
      expect((await operator.info(bucket)).config.num_replicas).toBe(3);
  });

  test('a worker that boots while the brokers have no majority waits for them', async () => {
    const { env, nodes } = await startBrokers();
    await Promise.all([nodes[1].kill(), nodes[2].kill()]);
    const fleet = fleetOn({ ...env, ...THREE });
    const booted = fleet.worker('a');
    await sleep(5000);
    await Promise.all([nodes[1].start(), nodes[2].start()]);
    await booted;
    expect(await (await fleet.ingress()).data('/api/v1/add')).toBe(1);
  });
});

describe.skipIf(!NATS)("a broker's limits and losses", () => {
  const account = (rest: string, user = '') =>
    `accounts { A { users: [{ user: u, password: p, ${user} }], ${rest} } }`;
  const LOGIN = { CLUSTER__USER: 'u', CLUSTER__PASSWORD: 'p' };

  test.each([
    [
      account('jetstream: enabled', 'permissions { subscribe { deny: "framex.v2.probe.>" } }'),
      {},
      /subscribe to "framex.v2.probe\./,
    ],
    [
      account('jetstream: enabled', 'permissions { publish { deny: "framex.v2.queue.>" } }'),
      {},
      /publish to "framex.v2.queue\./,
    ],
    [
      account('jetstream: enabled', 'permissions { publish { deny: "$KV.>" } }'),
      {},
      /publish to "\$KV.framex_members/,
    ],
    [
      account('jetstream: enabled', 'permissions { publish { deny: "$JS.API.STREAM.MSG.>" } }'),
      {},
      /publish to "\$JS.API.STREAM.MSG.GET/,
    ],
    [account(''), {}, /no JetStream for this account/],
    [
      account('jetstream { max_bytes_required: true }'),
      {},
      /max_bytes_required.*nats kv add framex_/,
    ],
    [account('jetstream: enabled'), THREE, /cluster.copies is above 1/],
  ])('%s fails the boot with the reason', async (config, more, reason) => {
    const { env } = await withConfig(config);
    const { code, stderr } = await framex(
      ['run', '--port', '0', '--no-dashboard', '--use-cluster'],
      { cwd: folderWith(), env: { ...env, ...LOGIN, ...more } },
    );
    expect(stderr).toMatch(reason);
    expect([code, stderr.trim().split('\n').length]).toEqual([1, 1]);
  });

  test("max_payload is named, deleted keys' markers are purged, and a store that comes back empty is reported", async () => {
    const nats = await withConfig('max_payload: 64KB');
    const fleet = fleetOn(nats.env);
    const { waitFor } = await fleet.worker('a');
    const [{ send, data }, operator] = [await fleet.ingress(), await inspect([nats.url])];
    expect((await send('/api/v1/fill?keys=1&size=100000')).body).toMatchObject({
      status: 413,
      message: expect.stringContaining('max_payload is 65536'),
    });

    await operator.streams.update('KV_framex_store', { duplicate_window: 1e8 });
    for (const size of [1, 0]) await data(`/api/v1/fill?keys=300&size=${size}`);
    await expect
      .poll(
        async () => [await data('/api/v1/list'), (await operator.info('store')).state.messages],
        LONG,
      )
      .toEqual([0, 3]); // The keys format, plugins and service stay.
    await data('/api/v1/fill?keys=3&size=1');
    expect(await data('/api/v1/list')).toBe(3);

    await nats.kill();
    rmSync(join(nats.folder, 'jetstream'), { recursive: true });
    await nats.start();
    await waitFor(/ERROR .*The plugin store has lost data/);
    await expect.poll(() => data('/api/v1/add'), LONG).toBe(1);
  });

  test('members return to a bucket that was deleted, and their calls are still counted once', async () => {
    const nats = await startNats();
    const fleet = fleetOn(nats.env);
    const worker = await fleet.worker('a');
    const [ingress, operator] = [await fleet.ingress(), await inspect([nats.url])];
    const counted = async () =>
      /framex_calls_total\{api="GET \/api\/v1\/work".*"ok"\} (\d+)/.exec(
        await (await fetch(`${ingress.dashboardUrl}/metrics`)).text(),
      )?.[1];
    for (let id = 0; id < 5; id++) await ingress.data(`/api/v1/work?id=${id}`);
    await expect.poll(counted, LONG).toBe('5');

    await freeze(worker.child.pid);
    await nats.kill();
    await nats.start();
    await expect
      .poll(async () => (await stateOf(ingress)).members.map(({ state }) => state), LONG)
      .toContain('lost');
    worker.child.kill('SIGCONT');
    await expect
      .poll(async () => (await stateOf(ingress)).members.map(({ state }) => state), LONG)
      .toEqual(['serving', 'serving']);
    expect(await counted()).toBe('5');

    // The operator may not have reconnected yet, and a reply may be late: it has only a second.
    const remove = () => operator.streams.delete('KV_framex_members').catch(() => false);
    await expect.poll(remove, LONG).toBe(true);
    const later = await fleet.ingress();
    await expect.poll(() => later.status('/api/v1/work?id=5'), LONG).toBe(200);
  });
});
