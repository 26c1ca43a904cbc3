// Store writes, jobs and durable events through a failover, and on a database with too few connections. No process is killed.
import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { postgresPooler } from '../support/postgres-pooler.js';
import { postgresServer } from '../support/postgres-server.js';
import { startRelay } from '../support/relay.js';
import { freePort, HERE, script, serve, stopAll } from './harness.js';

const CLI = [process.execPath, join(HERE, '../../dist/apps/cli/src/main.js')];
const MAX_CALLS = 100_000;
/** For each kind: the number of its clients, and the pause after each call. */
const CLIENTS = { write: [24, 20], job: [3, 50], event: [3, 50], 'long job': [1, 2000] };
const OUTAGES = ['STORE_UNAVAILABLE', 'STORE_WRITE_UNKNOWN'];

const startPostgres = async (primary) => (await postgresServer(await freePort(), primary)).start();

async function comesTrue(seconds, check) {
  for (const until = Date.now() + seconds * 1000; Date.now() < until; await sleep(250))
    if (await check()) return true;
  return false;
}

/** Calls the service until it is stopped, and lists each call. */
function startLoad(get) {
  const calls = [];
  let isRunning = true;
  const clients = Object.entries(CLIENTS).flatMap(([kind, [length, pauseMs]]) =>
    Array.from({ length }, async () => {
      for (; isRunning && calls.length < MAX_CALLS; await sleep(pauseMs)) {
        const call = { kind, n: calls.length };
        calls.push(call);
        const { data, code } = await get(`/api/v1/keep?kind=${kind}&n=${call.n}`);
        call.outcome = data === call.n ? 'acknowledged' : code;
      }
    }),
  );
  return { calls, stop: () => ((isRunning = false), Promise.all(clients)) };
}

/** Runs the load while `inflict` does, and gives what went wrong. That gives its own findings, by whether they happened. */
async function drill(name, { url, adminUrl, replicas }, inflict) {
  const [cwd, port] = [mkdtempSync(join(tmpdir(), 'framex-drill-')), await freePort()];
  const env = {
    LOG__LEVEL: 'warn',
    SERVER: JSON.stringify({ port, use_cluster: true, enable_dashboard: false }),
    UNITS__KEEPER__NUM_REPLICAS: replicas,
    DATABASE__URL: url,
  };
  writeFileSync(join(cwd, 'runs.log'), '');
  const service = await serve([...CLI, 'run', '--load-plugins', script('drill/keeper')[1]], {
    cwd,
    env,
    port,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let log = '';
  for (const stream of [service.child.stdout, service.child.stderr])
    stream.on('data', (text) => (log += text));
  const get = (path) =>
    fetch(service.url + path, { signal: AbortSignal.timeout(30_000) })
      .then((reply) => reply.json())
      .catch(() => ({ code: 'no reply' }));
  const hasJobs = async (state) => {
    const args = [CLI[1], 'jobs', 'list', '--state', state, '--limit', '1'];
    const options = { cwd, env: { ...process.env, ...env, DATABASE__URL: adminUrl } };
    return (await promisify(execFile)(CLI[0], args, options)).stdout.includes('"id"');
  };

  const { calls, stop } = startLoad(get);
  const findings = await inflict({ get, log: () => log });
  const hasHealed = await comesTrue(30, async () => {
    const from = calls.length;
    await sleep(3000);
    const ended = calls.slice(from).filter(({ outcome }) => outcome);
    const isWell = ended.length && ended.every(({ outcome }) => outcome === 'acknowledged');
    return isWell && !(await get('/ready')).code;
  });
  await stop();
  const hasEnded = await comesTrue(
    120,
    async () => !(await hasJobs('waiting')) && !(await hasJobs('running')),
  );
  const [hasFailed, { data: written = [] }] = [
    await hasJobs('failed'),
    await get('/api/v1/written'),
  ];
  await stopAll();
  const runs = readFileSync(join(cwd, 'runs.log'), 'utf8').split('\n');
  rmSync(cwd, { recursive: true, maxRetries: 10 });

  const numbersThat = (step) =>
    runs.flatMap((line) => (line.startsWith(step) ? Number(line.split(' ')[1]) : []));
  const [begun, kept] = [numbersThat('began'), new Set([...written, ...numbersThat('ended')])];
  const [counts, ranAgain] = [{}, begun.length - new Set(begun).size];
  for (const { kind, outcome } of calls)
    (counts[kind] ??= {})[outcome] = (counts[kind][outcome] ?? 0) + 1;
  console.log(`\n${name}:`, counts, { ranAgain });
  return Object.entries({
    ...findings,
    'a kind of work was never acknowledged': Object.values(counts).some(
      (each) => !each.acknowledged,
    ),
    'acknowledged work was lost': calls.some(
      ({ n, outcome }) => outcome === 'acknowledged' && !kept.has(n),
    ),
    'refused work was done': calls.some(
      ({ n, outcome }) => outcome === 'STORE_UNAVAILABLE' && kept.has(n),
    ),
    'calls failed in another way': calls.some(
      ({ outcome }) => outcome !== 'acknowledged' && !OUTAGES.includes(outcome),
    ),
    'jobs ran twice': ranAgain,
    'jobs failed': hasFailed,
    'jobs did not end': !hasEnded,
    'it did not heal': !hasHealed,
  })
    .filter(([, happened]) => happened)
    .map(([what]) => `${name}: ${what}`);
}

/** The old primary stays up and keeps its connections, and the address moves only some seconds after the promotion. */
async function failOver(name, isPooled) {
  const primary = await startPostgres();
  const [standby, address] = [await startPostgres(primary), await startRelay(primary.port)];
  await primary.configure({ synchronous_standby_names: '*' });
  const pooler = isPooled ? await postgresPooler(address.port) : undefined;
  const url = `postgres://test@127.0.0.1:${(pooler ?? address).port}/postgres`;
  const stage = { url, adminUrl: standby.urlOf('postgres'), replicas: 3 };
  const problems = await drill(name, stage, async ({ get }) => {
    await sleep(10_000);
    await primary.configure({ default_transaction_read_only: 'on' });
    await sleep(1000); // The commits that had begun reach the standby.
    await standby.promote();
    await sleep(5000);
    const { message = '' } = await get('/ready');
    address.leadTo(standby.port);
    await sleep(10_000);
    return { '/ready did not tell of it': !message.includes('read-only') };
  });
  address.close();
  await Promise.all([pooler?.remove(), primary.remove(), standby.remove()]);
  return problems;
}

export async function drillFailover() {
  return [
    ...(await failOver('failover', false)),
    ...(await failOver('failover behind PgBouncer', true)),
  ];
}

/** The pools and heartbeats of six replicas and an ingress would take 41 connections, and the account gets 17. */
export async function drillConnections() {
  const postgres = await startPostgres();
  const adminUrl = postgres.urlOf('postgres');
  await postgres.query(
    adminUrl,
    "CREATE ROLE shop LOGIN PASSWORD 'shop'; CREATE SCHEMA framex AUTHORIZATION shop",
  );
  await postgres.configure({ max_connections: 20 });
  await postgres.shutDown();
  await postgres.start();
  const stage = { url: postgres.urlOf('postgres', 'shop:shop'), adminUrl, replicas: 6 };
  const problems = await drill('connections', stage, async ({ log }) => {
    await sleep(45_000);
    return { 'the log did not say what to set': !/max_connections.*pool_size/.test(log()) };
  });
  await postgres.remove();
  return problems;
}
