// Calls, store writes and a timer on three workers, while each of three brokers is killed in turn, a
// worker is frozen and another is killed.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findProgram } from '../../scripts/system-programs.js';
import { freePort, HERE, script, serve, start, stopAll } from './harness.js';

const CLI = [process.execPath, join(HERE, '../../dist/apps/cli/src/main.js')];
const CLIENTS = ['once', 'once', 'safe', 'safe', 'write', 'write', 'write', 'write'];
const MAX_CALLS = 500_000;
const DOWN_MS = 12_000;

const doubles = (items) => items.length - new Set(items).size;
const threePorts = async () => [await freePort(), await freePort(), await freePort()];

export async function drillBrokers() {
  const cwd = mkdtempSync(join(tmpdir(), 'framex-drill-'));
  const [ports, routes, port] = [await threePorts(), await threePorts(), await freePort()];
  const urlsOf = (all) => all.map((each) => `nats://127.0.0.1:${each}`);
  const startBroker = (index) => {
    const own = `-a 127.0.0.1 -p ${ports[index]} -n n${index} -js -sd n${index} --cluster_name drill`;
    return start(
      [
        findProgram('nats'),
        ...own.split(' '),
        '--cluster',
        urlsOf(routes)[index],
        '--routes',
        urlsOf(routes).join(),
      ],
      { cwd, stdio: 'ignore' },
    );
  };
  const env = {
    SERVER__PORT: port,
    LOG__LEVEL: 'silent',
    CLUSTER__SERVERS: JSON.stringify(urlsOf(ports)),
    CLUSTER__STORE_IN_BROKER: 'true',
    CLUSTER__COPIES: 3,
  };
  const brokers = [0, 1, 2].map(startBroker);
  const workers = [0, 1, 2].map(() =>
    start([...CLI, 'worker', '--load-plugins', script('drill/worker')[1]], { cwd, env }),
  );
  const { url } = await serve([...CLI, 'run', '--use-cluster', '--no-dashboard'], {
    cwd,
    env,
    port,
  });
  const get = (path) =>
    fetch(`${url}/api/v1/${path}`, { signal: AbortSignal.timeout(40_000) }).then(
      (reply) => reply.json(),
      () => ({}),
    );
  await sleep(5000);

  const calls = [];
  let running = true;
  const clients = CLIENTS.map(async (kind) => {
    while (running && calls.length < MAX_CALLS) {
      const call = { kind, id: `c${calls.length}`, began: Date.now() };
      calls.push(call);
      const { status, data } = await get(`${kind}?id=${call.id}`);
      Object.assign(call, {
        took: Date.now() - call.began,
        outcome: data === call.id ? 'answered' : status >= 500 ? 'refused' : 'lost',
      });
      await sleep(5);
    }
  });

  const began = Date.now();
  for (const index of brokers.keys()) {
    await sleep(3000);
    brokers[index].kill('SIGKILL');
    await sleep(DOWN_MS);
    brokers[index] = startBroker(index);
    await sleep(5000);
  }
  workers[0].kill('SIGSTOP');
  await sleep(5000);
  workers[0].kill('SIGCONT');
  await sleep(3000);
  workers[1].kill('SIGKILL');
  await sleep(5000);
  running = false;
  await Promise.all(clients);
  const seconds = Math.round((Date.now() - began) / 1000);

  const { data: written = [] } = await get('written');
  const runs = readFileSync(join(cwd, 'runs.log'), 'utf8').trim().split('\n');
  await stopAll();
  rmSync(cwd, { recursive: true, maxRetries: 5 });

  const stored = new Set(written);
  const count = (kind, outcome) =>
    calls.filter((call) => call.kind === kind && call.outcome === outcome).length;
  const writes = calls.filter(({ kind }) => kind === 'write');
  console.log(
    `\nthree brokers: ${runs.filter((run) => run.startsWith('tick')).length} ticks in ${seconds} s`,
  );
  for (const kind of new Set(CLIENTS))
    console.log(` ${kind}`, {
      answered: count(kind, 'answered'),
      refused: count(kind, 'refused'),
      lost: count(kind, 'lost'),
    });
  console.log(
    ` the slowest write took ${writes.reduce((most, { took }) => Math.max(most, took), 0)} ms`,
  );
  return Object.entries({
    'calls were lost': calls.some(({ outcome }) => outcome === 'lost'),
    'calls or ticks ran twice': doubles(runs),
    'writes were applied twice': doubles(written),
    'acknowledged writes were lost': writes.some(
      ({ id, outcome }) => outcome === 'answered' && !stored.has(id),
    ),
    'calls with retries failed': count('safe', 'refused'),
  })
    .filter(([, happened]) => happened)
    .map(([what]) => `three brokers: ${what}`);
}
