// What the drills of operating share: a folder with two plugins, its processes, and steady load.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findProgram } from '../../scripts/system-programs.js';
import { freePort, HERE, serve, start, stopAll } from './harness.js';

export const CLI = join(HERE, '../../dist/apps/cli/src/main.js');
const MAX_CALLS = 500_000;

export const back = (version) => `import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { OnRequest, OnTimer, Plugin } from 'framex';
@Plugin({ name: 'back', version: '${version}' })
export class Back {
  @OnRequest('/work') work() { return sleep(50, 'done by ${version}'); }
  @OnRequest('/stream', { stream: true }) async *stream() { for (let left = 10; left--; ) yield sleep(100, 'done'); }
  @OnTimer({ every: 1 }) tick() { appendFileSync('ticks', Math.floor(Date.now() / 1000) + '\\n'); }
}`;
const FRONT = `import { OnRequest, Plugin, PluginApiService } from 'framex';
@Plugin({ name: 'front', version: '1', requiredRemoteApis: ['/api/v1/work'] })
export class Front {
  constructor(private readonly api: PluginApiService) {}
  @OnRequest('/via') via() { return this.api.callPluginApi('/api/v1/work'); }
}`;

export async function until(holds, seconds = 120) {
  for (const deadline = Date.now() + seconds * 1000; !(await holds()); await sleep(100))
    if (Date.now() > deadline) throw new Error(`In ${seconds} s, this did not come true: ${holds}`);
}

export async function stop(child) {
  child.kill('SIGTERM');
  await once(child, 'exit');
}

/** Each client sends its next call when it has a reply. `urls` is asked before each. */
export function steadyLoad(urls, paths = ['work', 'work', 'via', 'via', 'stream']) {
  const counts = { calls: 0, failed: 0 };
  let isOn = true;
  const clients = paths.map(async (path) => {
    while (isOn && counts.calls < MAX_CALLS) {
      const all = urls();
      const url = `${all[counts.calls++ % all.length]}/api/v1/${path}`;
      const text = await fetch(url, { signal: AbortSignal.timeout(60_000) })
        .then((reply) => reply.text())
        .catch((error) => String(error.cause ?? error));
      if (text.includes(path === 'stream' ? 'event: finish' : '"done by')) continue;
      counts.failed++;
      counts.firstFailure ??= `${path}: ${text.trim().slice(-200)}`;
      await sleep(50);
    }
  });
  return { counts, stop: () => ((isOn = false), Promise.all(clients).then(() => counts)) };
}

export function openStage() {
  const cwd = mkdtempSync(join(tmpdir(), 'framex-drill-'));
  const write = (name, text) => writeFileSync(join(cwd, name), text);
  const logs = [];
  const logged = (child) => {
    child.log = '';
    logs.push(child);
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (text) => (child.log += text));
    return child;
  };
  const options = (env) => ({ cwd, stdio: 'pipe', env: { LOG__ACCESS: false, ...env } });
  write('back.ts', back(1));
  write('front.ts', FRONT);
  write('ticks', '');

  return {
    write,
    showLogs: () =>
      logs.forEach(({ pid, log }) => console.log(`\nProcess ${pid}:\n${log.slice(-4000)}`)),
    async broker(config = '') {
      const port = await freePort();
      write(
        `${port}.conf`,
        `listen: "127.0.0.1:${port}"\njetstream { store_dir: "n${port}" }\n${config}`,
      );
      start([findProgram('nats'), '-c', `${port}.conf`], { cwd, stdio: 'ignore' });
      return port;
    },
    program: (name, ...args) => start([findProgram(name), ...args], { cwd, stdio: 'ignore' }),
    async ingress(plugins, env = {}, { cli = CLI, port } = {}) {
      const dashboard = await freePort();
      port ??= await freePort();
      const flags = `--use-cluster --port ${port} --dashboard-port ${dashboard}`.split(' ');
      const loads = plugins.flatMap((name) => ['--load-plugins', `${name}.ts`]);
      const { url, child } = await serve([process.execPath, cli, 'run', ...flags, ...loads], {
        ...options(env),
        port,
      });
      return Object.assign(logged(child), {
        url,
        port,
        /** Gives the command's exit code. */
        operate: (...words) =>
          new Promise((resolve) => {
            const args = [CLI, 'plugins', ...words, '--dashboard-port', dashboard];
            execFile(process.execPath, args, { cwd }, (error) => resolve(error?.code ?? 0));
          }),
        async replicas() {
          const authorization = readFileSync(join(cwd, '.framex/dashboard/key'), 'utf8');
          const { plugins: all } = await (
            await fetch(`http://127.0.0.1:${dashboard}/api/state`, { headers: { authorization } })
          ).json();
          return all.find(({ name }) => name === 'back')?.replicas;
        },
      });
    },
    async worker(env, cli = CLI) {
      const child = logged(
        start([process.execPath, cli, 'worker', '--load-plugins', 'back.ts'], options(env)),
      );
      await until(() => child.log.includes('The worker is serving'));
      return child;
    },
    /** Gives how many ticks ran twice. */
    async close() {
      await stopAll();
      const ticks = readFileSync(join(cwd, 'ticks'), 'utf8').trim().split('\n');
      rmSync(cwd, { recursive: true, maxRetries: 5 });
      return ticks.length - new Set(ticks).size;
    },
  };
}
