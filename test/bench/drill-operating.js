// Reloads, scaling, restarts, network faults and an upgrade, each under steady load. None may fail a call or double a tick.
import { setTimeout as sleep } from 'node:timers/promises';
import { startRelay } from '../support/relay.js';
import { buildRelease, freePort } from './harness.js';
import { back, CLI, openStage, steadyLoad, stop, until } from './operating-stage.js';

const serversAt = (...ports) => ({
  CLUSTER__SERVERS: JSON.stringify(ports.map((port) => `127.0.0.1:${port}`)),
  CLUSTER__STORE_IN_BROKER: 'true',
});
const answers = (url) =>
  fetch(url).then(
    ({ ok }) => ok,
    () => false,
  );

/** Each gives its counts, and what else has gone wrong. */
export const OPERATING = {
  async reload(stage) {
    const ingress = await stage.ingress(['back', 'front'], { UNITS__BACK__NUM_REPLICAS: 2 });
    const load = steadyLoad(() => [ingress.url]);
    const codes = [];
    for (let version = 2; version <= 21; version++) {
      stage.write('back.ts', version === 10 ? 'export class {' : back(version));
      codes.push(await ingress.operate('reload', 'back'));
    }
    const sizes = [];
    for (const count of ['1', '4', '1'])
      sizes.push(await ingress.operate('scale', 'back', count).then(ingress.replicas));
    const last = await (await fetch(`${ingress.url}/api/v1/via`)).text();
    return {
      ...(await load.stop()),
      isAmiss:
        codes.some((code, index) => code !== Number(index === 8)) ||
        sizes.join() !== '1,4,1' ||
        !last.includes('by 21'),
    };
  },

  async autoscale(stage) {
    const config = { max_replicas: 4, upscale_delay_s: 3, downscale_delay_s: 10 };
    const ingress = await stage.ingress(['back'], {
      UNITS__BACK__AUTOSCALING_CONFIG: JSON.stringify(config),
    });
    const sizes = [];
    const watch = async (seconds) => {
      for (const end = Date.now() + seconds * 1000; Date.now() < end; await sleep(250)) {
        const count = await ingress.replicas();
        if (count !== sizes.at(-1)) sizes.push(count);
      }
    };
    const base = steadyLoad(() => [ingress.url], ['work', 'stream']);
    await watch(10);
    const peak = steadyLoad(() => [ingress.url], Array(18).fill('work'));
    await watch(30);
    const more = await peak.stop();
    await watch(40);
    const { calls, failed } = await base.stop();
    const turn = sizes.indexOf(4);
    const flaps = sizes.some((count, at) => at && count > sizes[at - 1] !== at <= turn);
    return {
      calls: calls + more.calls,
      failed: failed + more.failed,
      sizes,
      isAmiss: turn < 0 || flaps || sizes.at(-1) !== 1,
    };
  },

  async balancer(stage) {
    const env = { ...serversAt(await stage.broker()), SERVER__SHUTDOWN_DELAY: 5 };
    const open = (port) => stage.ingress(['back', 'front'], env, { port });
    const [ingresses, port] = [[await open(), await open()], await freePort()];
    const servers = ingresses.map(
      (each, index) => `  server s${index} 127.0.0.1:${each.port} check inter 1s fall 2 rise 1`,
    );
    stage.write(
      'haproxy.cfg',
      `defaults\n  mode http\n  retries 0\n  timeout connect 5s\n  timeout client 60s\n  timeout server 60s
listen shop\n  bind 127.0.0.1:${port}\n  option httpchk GET /ready\n${servers.join('\n')}\n`,
    );
    stage.program('haproxy', '-db', '-f', 'haproxy.cfg');
    await until(() => answers(`http://127.0.0.1:${port}/ready`));
    const load = steadyLoad(() => [`http://127.0.0.1:${port}`]);
    for (const ingress of ingresses) {
      await sleep(3000);
      await stop(ingress);
      await open(ingress.port);
    }
    await sleep(3000);
    return load.stop();
  },

  /** Calls fail while a fault lasts. Those after it has healed are counted. */
  async network(stage) {
    const [first, second, third, nowhere] = await Promise.all([0, 1, 2, 3].map(freePort));
    const routes = await startRelay(first);
    // The first can be reached only through the relay, and cannot dial the others.
    const node = (port, advertised, ...peers) =>
      stage.broker(
        `server_name: n${port}\ncluster { name: drill, listen: "127.0.0.1:${port}", advertise: "127.0.0.1:${advertised}", routes: [${peers.map((peer) => `"nats://127.0.0.1:${peer}"`)}] }`,
      );
    const ports = [
      await node(first, routes.port, nowhere),
      await node(second, nowhere, routes.port, third),
      await node(third, nowhere, routes.port, second),
    ];
    const line = await startRelay(ports[1]);
    const spare = await startRelay(ports[2]);
    spare.cut(); // So the ingress begins on the first.
    const ingress = await stage.ingress(['front'], {
      ...serversAt(ports[0], spare.port),
      CLUSTER__COPIES: 3,
    });
    spare.mend();
    const worker = await stage.worker(serversAt(line.port));
    await until(() => answers(`${ingress.url}/api/v1/via`));
    const during = steadyLoad(() => [ingress.url]);
    const counts = { calls: 0, failed: 0, secondsToHeal: [] };
    for (const [inflict, isLogged] of [
      [line.silence, () => /has gone silent[^]*is back/.test(worker.log)],
      [routes.cut, () => /is cut off[^]*can be read again/.test(ingress.log)],
    ]) {
      await sleep(3000);
      const began = Date.now();
      inflict();
      await until(isLogged);
      await until(() => answers(`${ingress.url}/api/v1/via`), 30);
      counts.secondsToHeal.push(Math.round((Date.now() - began) / 1000));
      const after = steadyLoad(() => [ingress.url]);
      const { calls, failed, ...rest } = await sleep(10_000).then(after.stop);
      Object.assign(counts, rest, { calls: counts.calls + calls, failed: counts.failed + failed });
    }
    await during.stop();
    [routes, line, spare].forEach((relay) => relay.close());
    return counts;
  },

  /** The steps of CHANGELOG.md: the new cluster starts beside the old one, and the clients move over. */
  async upgrade(stage) {
    const env = serversAt(await stage.broker());
    const open = async (cli) => ({
      workers: [await stage.worker(env, cli), await stage.worker(env, cli)],
      ingress: await stage.ingress(['front'], env, { cli }),
    });
    let current = await open(buildRelease('1e180a2'));
    const load = steadyLoad(() => [current.ingress.url]);
    const [old, next] = [current, await open(CLI)];
    await sleep(5000);
    current = next;
    await sleep(1000);
    for (const member of [old.ingress, ...old.workers]) await stop(member);
    await sleep(2000);
    return load.stop();
  },
};

export async function drillOperating(mode) {
  const stage = openStage();
  const { isAmiss, ...counts } = await OPERATING[mode](stage).catch((error) => {
    stage.showLogs();
    throw error;
  });
  const doubledTicks = await stage.close();
  console.log(`\n${mode}:`, { ...counts, doubledTicks });
  return Object.entries({
    'calls failed': counts.failed,
    'ticks ran twice': doubledTicks,
    'the replicas were not as asked': isAmiss,
  })
    .filter(([, happened]) => happened)
    .map(([what]) => `${mode}: ${what}`);
}
