// Mixed load while upstreams, threads, replicas and the broker are killed. It fails if a call is
// lost in silence or runs twice, or if a process keeps what it took. `npm run drill -- brokers` runs one mode.
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ensurePrograms, findProgram } from '../../scripts/system-programs.js';
import { drillBrokers } from './drill-brokers.js';
import { drillConnections, drillFailover } from './drill-database-faults.js';
import { drillDatabase } from './drill-database.js';
import { drillJobs } from './drill-jobs.js';
import { drillOperating, OPERATING } from './drill-operating.js';
import { drillRolling } from './drill-rolling.js';
import { compile, freePort, HERE, script, serve, start, stopAll } from './harness.js';

const SECONDS = Number(process.env.DRILL_SECONDS ?? 45);
const CLIENTS = 16;
const MAX_CALLS = 500_000;
const HEAP_SLACK_MB = 5;

let seed = 1;
const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;

const KINDS = {
  call: (id) => ({ path: `/api/v1/work?id=${id}` }),
  'call by name': (id) => ({ path: `/api/v1/via?name=/api/v1/work&id=${id}` }),
  'upstream by name': (id) => ({ path: `/api/v1/via?name=/upstream&id=${id}` }),
  proxied: (id) => ({ path: `/upstream?id=${id}`, method: 'POST' }),
  stream: (id) => ({ path: `/api/v1/stream?id=${id}&count=5`, stream: true }),
  departing: (id) => ({ path: `/api/v1/stream?id=${id}&count=100000`, leaves: true }),
  'bad input': (id) => ({ path: `/api/v1/stream?id=${id}&count=x`, invalid: 422 }),
  'stray rejection': (id) => ({ path: `/api/v1/stray?id=${id}` }),
};
const FAULTY = JSON.stringify(Array(50_000).fill({}));
/** Each of these has a client to itself, since it takes long. */
const SLOW_KINDS = [
  (id, fatal) => ({ path: `/api/v1/task?id=${id}&fatal=${fatal && random() < 0.01}` }),
  () => ({ path: '/api/v1/order', method: 'POST', body: '[', stalls: true, invalid: 408 }),
  () => ({ path: '/api/v1/order', method: 'POST', body: FAULTY, invalid: 422 }),
];

/** `refused` is an error that the client was told of. `lost` is silence, or a wrong success. */
function attempt(url, agent, id, { path, method, stream, leaves, invalid, body, stalls }) {
  return new Promise((resolve) => {
    const outgoing = request(
      url + path,
      { method, agent, headers: body && { 'content-type': 'application/json' }, timeout: 20_000 },
      (reply) => {
        let text = '';
        if (leaves && reply.statusCode === 200) return (resolve('left'), outgoing.destroy());
        reply.on('data', (chunk) => (text += chunk)).on('error', () => resolve('refused'));
        return reply.on('end', () => {
          if (
            reply.statusCode >= 500 ||
            reply.statusCode === invalid ||
            (stream && /event: error\n.*\n\n$/.test(text))
          )
            return resolve('refused');
          const whole = stream
            ? text.split(`"${id}"`).length === 6 && text.endsWith('event: finish\ndata: {}\n\n')
            : text.includes(`"data":"${id}"`);
          return resolve(reply.statusCode === 200 && whole ? 'answered' : 'lost');
        });
      },
    );
    outgoing.on('timeout', () => outgoing.destroy()).on('error', () => resolve('lost'));
    if (stalls) outgoing.write(body);
    else outgoing.end(body);
  });
}

async function load(url, seconds, outcomes, fatalTasks) {
  const [agent, until, kinds] = [
    new Agent({ keepAlive: true }),
    Date.now() + seconds * 1000,
    Object.values(KINDS),
  ];
  const client = async (_, index) => {
    while (Date.now() < until && outcomes.size < MAX_CALLS) {
      const id = `c${outcomes.size}`;
      outcomes.set(id, 'lost');
      const kind = SLOW_KINDS[index] ?? kinds[Math.floor(random() * kinds.length)];
      const call = kind(id, fatalTasks);
      outcomes.set(id, await attempt(url, agent, id, call));
    }
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
  agent.destroy();
}

async function heldBy(pid, cwd) {
  const file = join(cwd, `${pid}.json`);
  rmSync(file, { force: true });
  process.kill(pid, 'SIGUSR2');
  for (let tries = 0; !existsSync(file) && tries < 500; tries++) await sleep(20);
  return JSON.parse(readFileSync(file, 'utf8'));
}

async function drill(mode) {
  const cwd = mkdtempSync(join(tmpdir(), 'framex-drill-'));
  const [natsPort, port, dashboardPort] = [await freePort(), await freePort(), await freePort()];
  const startBroker = () =>
    start([findProgram('nats'), '-a', '127.0.0.1', '-p', String(natsPort), '-js', '-sd', cwd], {
      stdio: 'ignore',
    });
  let broker = mode === 'cluster' && startBroker();
  let upstream = await serve(script('drill/upstream'), { cwd });

  const env = {
    SERVER__PORT: port,
    SERVER__BODY_TIMEOUT: 0.5,
    SERVER__DASHBOARD_PORT: dashboardPort,
    SERVER__DASHBOARD_KEY: 'drill',
    LOG__LEVEL: 'silent',
    SERVER__USE_CLUSTER: mode === 'cluster',
    CLUSTER__SERVERS: `["127.0.0.1:${natsPort}"]`,
    CLUSTER__STORE_IN_BROKER: 'true',
    PLUGINS__PROXY: JSON.stringify({ proxy_urls: [upstream.url], refresh_interval: 0 }),
  };
  const flags = [
    '--dashboard',
    '--enable-proxy',
    '--load-builtin-plugins',
    'proxy',
    '--load-plugins',
    script('drill/target')[1],
  ];
  const { url, child } = await serve(
    [
      process.execPath,
      '--expose-gc',
      '--import',
      script('drill/probe')[1],
      join(HERE, '../../dist/apps/cli/src/main.js'),
      'run',
      ...flags,
    ],
    { cwd, env, port },
  );
  const pidsOf = async (plugin) =>
    (
      await (
        await fetch(`http://127.0.0.1:${dashboardPort}/api/state`, {
          headers: { connection: 'close', authorization: env.SERVER__DASHBOARD_KEY },
        })
      ).json()
    ).members
      .filter(({ state, plugins }) => state === 'serving' && plugin in plugins)
      .map(({ pid }) => pid);
  const survivors = { ingress: child.pid, ...(broker && { replica: (await pidsOf('front'))[0] }) };
  const measure = async () => {
    await sleep(7000); // Pooled connections close after five idle seconds.
    return Promise.all(Object.values(survivors).map((pid) => heldBy(pid, cwd)));
  };

  const faults = {
    async upstream() {
      upstream.child.kill('SIGKILL');
      await sleep(300);
      upstream = await serve(script('drill/upstream'), { cwd, port: upstream.port });
    },
    ...(broker && {
      replica: async () =>
        (await pidsOf('back')).slice(0, 1).forEach((pid) => process.kill(pid, 'SIGKILL')),
      async broker() {
        broker.kill('SIGKILL');
        await sleep(500);
        broker = startBroker();
      },
    }),
  };

  const [outcomes, kills] = [new Map(), {}];
  await load(url, 8, outcomes, false);
  const before = await measure();
  const loading = load(url, SECONDS, outcomes, true);
  for (let turn = 0, until = Date.now() + (SECONDS - 5) * 1000; Date.now() < until; turn++) {
    const [name, inflict] = Object.entries(faults)[turn % Object.keys(faults).length];
    await sleep(3000).then(inflict);
    kills[name] = (kills[name] ?? 0) + 1;
  }
  await loading;
  const after = await measure();
  const recovered = await Promise.all(
    ['call', 'call by name', 'upstream by name', 'proxied', 'stream'].map((kind, index) =>
      attempt(url, undefined, `last${index}`, KINDS[kind](`last${index}`)),
    ),
  );

  const runs = readFileSync(join(cwd, 'runs.log'), 'utf8').trim().split('\n');
  const counts = {
    calls: outcomes.size,
    answered: 0,
    refused: 0,
    left: 0,
    lost: 0,
    doubled: runs.length - new Set(runs).size,
  };
  for (const outcome of outcomes.values()) counts[outcome]++;
  console.log(`\n${mode}: killed`, kills, counts);
  Object.keys(survivors).forEach((name, index) =>
    console.log(` ${name}`, before[index], '→', after[index]),
  );
  await stopAll();
  rmSync(cwd, { recursive: true, maxRetries: 5 });

  const leaks = after.some(
    (held, index) =>
      held.heapMb > before[index].heapMb + HEAP_SLACK_MB ||
      held.sockets > before[index].sockets ||
      held.listeners > before[index].listeners,
  );
  return Object.entries({
    'calls were lost': counts.lost,
    'calls ran twice': counts.doubled,
    'a process leaks': leaks,
    'it did not recover': recovered.some((outcome) => outcome !== 'answered'),
  })
    .filter(([, happened]) => happened)
    .map(([what]) => `${mode}: ${what}`);
}

if (!ensurePrograms(['nats', 'haproxy', 'postgres', 'pgbouncer'])) process.exit(1);
compile('drill');
const problems = [];
const MODES = {
  local: drill,
  cluster: drill,
  brokers: drillBrokers,
  database: drillDatabase,
  failover: drillFailover,
  connections: drillConnections,
  jobs: drillJobs,
  rolling: drillRolling,
  ...Object.fromEntries(Object.keys(OPERATING).map((mode) => [mode, drillOperating])),
};
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(MODES);
if (chosen.some((mode) => !MODES[mode]))
  throw new Error(`The modes are: ${Object.keys(MODES).join(', ')}`);
for (const mode of chosen) problems.push(...(await MODES[mode](mode)));
console.log(`\n${problems.join('\n') || 'Nothing was lost, doubled or leaked.'}`);
process.exit(problems.length ? 1 : 0);
