import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  CLI,
  fixture,
  forThisTest,
  framex,
  launch,
  run,
  type Service,
  startService,
} from './process.js';
import { folderWith } from './folder.js';

export const REPLICATED = ['--load-plugins', fixture('replicated')];

export function startCluster(env = {}, args = REPLICATED) {
  return startService(['--use-cluster', ...args], { cwd: folderWith(), env });
}

export function startWorker(files: Record<string, string>, env: object) {
  return forThisTest(
    launch(process.execPath, [CLI, 'worker', '--load-plugins', '.'], {
      cwd: folderWith(files),
      env: { ...env },
    }),
  );
}

export async function stateOf({ askDashboard }: Service) {
  return (await askDashboard('/api/state')).json();
}

/** The value of one series, as in `name{plugin="a"}`. */
export async function metricOf({ dashboardUrl }: Service, series: string) {
  const lines = (await (await fetch(`${dashboardUrl}/metrics`)).text()).split('\n');
  const line = lines.find((each) => each.startsWith(`${series} `));
  return line && Number(line.slice(series.length));
}

/** Runs `framex plugins …` against a running service. */
export function operate({ dashboardUrl, dataDir }: Service, line: string, env = {}) {
  const port = new URL(dashboardUrl!).port;
  return framex(['plugins', ...line.split(' '), '--dashboard-port', port], {
    cwd: folderWith(),
    env: { DATA_DIR: dataDir, ...env },
  });
}

export async function pidsOf(service: Service, plugin: string): Promise<number[]> {
  return (await stateOf(service)).members
    .filter(({ state, plugins }) => state === 'serving' && plugin in plugins)
    .map(({ pid }) => pid);
}

export async function childrenOf({ child }: Service) {
  const { stdout } = await run('ps', ['-A', '-o', 'ppid=,pid=,comm=']);
  return stdout
    .trim()
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(([parent]) => Number(parent) === child.pid)
    .map(([, pid, name]) => ({ pid: Number(pid), name }));
}

/** Calls from several clients until it is stopped, or has made 20,000 calls. Each pauses briefly, so that a replica that boots gets a core. */
export function steadyLoad(service: Service, pathOf: (id: number) => string, clients = 8) {
  const outcomes: { id: number; status: number; data: any }[] = [];
  let [next, running] = [0, true];
  const done = Array.from({ length: clients }, async () => {
    while (running && next < 20_000) {
      const id = next++;
      const { status, data } = await service.send(pathOf(id));
      outcomes.push({ id, status, data });
      await sleep(10);
    }
  });
  return {
    outcomes,
    async stop() {
      running = false;
      await Promise.all(done);
      return outcomes;
    },
  };
}

/** Ingresses and workers of `fixtures/clustered.ts` on shared brokers, and a journal of what the workers ran. */
export function fleetOn(env: object) {
  const JOURNAL = join(folderWith({ journal: '' }), 'journal');
  return {
    journal: () => readFileSync(JOURNAL, 'utf8').split('\n').filter(Boolean),
    ingress: (own = {}, files = {}) =>
      startService(
        ['--use-cluster', ...(Object.keys(files).length ? ['--load-plugins', '.'] : [])],
        { cwd: folderWith(files), env: { ...env, ...own } },
      ),
    async worker(NAME: string, own = {}) {
      const worker = forThisTest(
        launch(process.execPath, [CLI, 'worker', '--load-plugins', fixture('clustered.ts')], {
          cwd: folderWith(),
          env: { ...env, JOURNAL, NAME, ...own },
        }),
      );
      await worker.waitFor(/The worker is serving/);
      return worker;
    },
  };
}
