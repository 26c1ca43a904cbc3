// Jobs and durable events while every kind of process is killed in turn: on PostgreSQL with workers,
// and on LMDB with the replicas of one machine.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findProgram } from '../../scripts/system-programs.js';
import { postgresServer } from '../support/postgres-server.js';
import { freePort, HERE, script, serve, start, stopAll } from './harness.js';

const CLI = [process.execPath, join(HERE, '../../dist/apps/cli/src/main.js')];
const [MAKER, DOER] = ['maker', 'doer'].map((name) => [
  '--load-plugins',
  script(`drill/job-${name}`)[1],
]);
const ACKNOWLEDGED = 10_000;
const MAX_CALLS = 100_000;
/** A run that began longer than this before its process's last sign of life was over at the kill. */
const RUN_MS = 1000;

function processes() {
  return String(execFileSync('ps', ['-A', '-o', 'pid=,ppid=,stat=,comm=']))
    .trim()
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(([, , state]) => !state.startsWith('Z'))
    .map(([pid, parent, , name]) => ({ pid: Number(pid), parent: Number(parent), name }));
}

function runsIn(cwd) {
  const file = join(cwd, 'runs.log');
  return (existsSync(file) ? readFileSync(file, 'utf8').trim().split('\n') : []).map((line) => {
    const [step, n, pid, at] = line.split(' ');
    return { step, n: Number(n), pid: Number(pid), at: Number(at) };
  });
}

/** Each starts its processes, and gives the ways to kill one and bring it back. */
const STAGES = {
  async PostgreSQL(cwd, env, port) {
    const [postgres, natsPort] = [
      await (await postgresServer(await freePort())).start(),
      await freePort(),
    ];
    Object.assign(env, {
      DATABASE__URL: postgres.urlOf('postgres'),
      CLUSTER: JSON.stringify({
        servers: [`127.0.0.1:${natsPort}`],
        groups: { ingress: ['maker'] },
      }),
    });
    const startBroker = () =>
      start([findProgram('nats'), ...`-a 127.0.0.1 -p ${natsPort} -js -sd .`.split(' ')], {
        cwd,
        stdio: 'ignore',
      });
    const startWorker = () => start([...CLI, 'worker', ...DOER], { cwd, env });
    const startIngress = () => serve([...CLI, 'run', ...MAKER], { cwd, env, port });
    let broker = startBroker();
    const workers = [startWorker(), startWorker()];
    let ingress = await startIngress();
    return {
      close: () => postgres.remove(),
      faults: {
        worker: () => workers.shift().kill('SIGKILL') && workers.push(startWorker()),
        ingress: async () =>
          ingress.child.kill('SIGKILL') && (ingress = await sleep(300).then(startIngress)),
        broker: async () =>
          broker.kill('SIGKILL') && (broker = await sleep(1000).then(startBroker)),
        database: () =>
          postgres
            .kill()
            .then(() => sleep(1000))
            .then(() => postgres.start()),
      },
    };
  },
  async LMDB(cwd, env, port) {
    env.UNITS__DOER__NUM_REPLICAS = 2;
    const startIngress = () => serve([...CLI, 'run', ...MAKER, ...DOER], { cwd, env, port });
    let ingress = await startIngress();
    const killChild = (isIt) => {
      const child = processes().find((each) => each.parent === ingress.child.pid && isIt(each));
      return child && process.kill(child.pid, 'SIGKILL');
    };
    return {
      faults: {
        replica: () => killChild(({ pid }) => pid === runsIn(cwd).at(-1).pid),
        broker: () => killChild(({ name }) => name === 'nats-server'),
        ingress: async () =>
          ingress.child.kill('SIGKILL') && (ingress = await sleep(300).then(startIngress)),
      },
    };
  },
};

async function drill(backEnd) {
  const [cwd, port] = [mkdtempSync(join(tmpdir(), 'framex-drill-')), await freePort()];
  const env = {
    LOG__LEVEL: 'silent',
    SERVER: JSON.stringify({ port, use_cluster: true, enable_dashboard: false }),
  };
  const { faults, close } = await STAGES[backEnd](cwd, env, port);
  // An event before its listener's very first boot has nobody to be stored for.
  while (!(await fetch(`http://127.0.0.1:${port}/api/v1/job?n=-1`)).ok) await sleep(200);

  const acknowledged = new Set();
  let sent = 0;
  const isSending = () => acknowledged.size < ACKNOWLEDGED && sent < MAX_CALLS;
  const clients = Array.from({ length: 8 }, async () => {
    for (; isSending(); await sleep(25)) {
      const n = sent++;
      const reply = await fetch(`http://127.0.0.1:${port}/api/v1/make?n=${n}`, {
        signal: AbortSignal.timeout(20_000),
      })
        .then((each) => each.json())
        .catch(() => undefined);
      if (reply?.data === n) acknowledged.add(n);
    }
  });
  const kills = {};
  for (let turn = 0; await sleep(4000).then(isSending); turn++) {
    const [name, inflict] = Object.entries(faults)[turn % Object.keys(faults).length];
    if (await inflict()) kills[name] = (kills[name] ?? 0) + 1;
  }
  await Promise.all(clients);

  const has = (state) =>
    String(
      execFileSync(CLI[0], [CLI[1], 'jobs', 'list', '--state', state, '--limit', '1'], {
        cwd,
        env: { ...process.env, ...env },
      }),
    ).includes('"id"');
  for (
    const until = Date.now() + 120_000;
    Date.now() < until && ['waiting', 'running', 'waiting'].some(has);
  )
    await sleep(1000);
  const [runs, alive] = [runsIn(cwd), new Set(processes().map(({ pid }) => pid))];
  await stopAll();
  await close?.();
  rmSync(cwd, { recursive: true, maxRetries: 10 });

  const ended = new Set(runs.flatMap(({ step, n }) => (step === 'ended' ? n : [])));
  const lastSigns = new Map(runs.map(({ pid, at }) => [pid, at]));
  const begun = runs.filter(({ step }) => step === 'began');
  const lastRuns = new Map(begun.map((run) => [run.n, run]));
  const repeated = begun.filter((run) => lastRuns.get(run.n) !== run);
  const counts = {
    acknowledged: acknowledged.size,
    lost: [...acknowledged].filter((n) => !ended.has(n)).length,
    ranAgain: repeated.length,
    ranAgainWithNoKill: repeated.filter(
      ({ pid, at }) => alive.has(pid) || lastSigns.get(pid) - at > RUN_MS,
    ).length,
  };
  console.log(`\njobs in ${backEnd}: killed`, kills, counts);
  return Object.entries({
    'too few were acknowledged': counts.acknowledged < ACKNOWLEDGED,
    'a kind of process was never killed': Object.keys(kills).length < Object.keys(faults).length,
    'acknowledged jobs were lost': counts.lost,
    'jobs ran twice that no kill had cut': counts.ranAgainWithNoKill,
  })
    .filter(([, happened]) => happened)
    .map(([what]) => `jobs in ${backEnd}: ${what}`);
}

export async function drillJobs() {
  return [...(await drill('PostgreSQL')), ...(await drill('LMDB'))];
}
