import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { clientOf } from './client.js';
import { quickNode } from './quick-node.js';

export { freePort } from './free-port.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = `${ROOT}dist/apps/cli/src/main.js`;
export const fixture = (name: string) => `${ROOT}test/fixtures/${name}`;

/** From Node 22, it takes a seventh off a boot. */
const NODE_COMPILE_CACHE = `${tmpdir()}/node-compile-cache`;

export interface RunOptions {
  cwd?: string;
  env?: Record<string, string | undefined>;
  input?: string;
}

export type Running = ReturnType<typeof launch>;

export function launch(command: string, args: string[], { cwd, env, input }: RunOptions = {}) {
  const { flags = [], variables } = command === process.execPath ? quickNode({ cwd, env }) : {};
  // In a group of its own, so that what `npm` or `npx` starts can be stopped with it.
  const child = spawn(command, [...flags, ...args], {
    cwd,
    env: { ...process.env, NO_COLOR: '1', NODE_COMPILE_CACHE, ...variables, ...env },
    detached: true,
  });
  const seen = { stdout: '', stderr: '', output: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name]
      .setEncoding('utf8')
      .on('data', (text) =>
        Object.assign(seen, { [name]: seen[name] + text, output: seen.output + text }),
      );
  }
  child.stdin.on('error', () => undefined).end(input);
  const exited = once(child, 'exit').then(([code]) => code as number | null);
  const closed = once(child, 'close');
  const isRunning = () => child.exitCode === null && child.signalCode === null;

  return {
    child,
    dataDir: resolve(cwd ?? '', env?.DATA_DIR ?? '.framex'),
    givenKey: env?.SERVER__DASHBOARD_KEY,
    seen,
    exited,
    closed,
    async waitFor(pattern: RegExp) {
      for (const deadline = Date.now() + 90_000; ; await sleep(20)) {
        const match = pattern.exec(seen.output);
        if (match) return match;
        if (!isRunning() || Date.now() > deadline)
          throw new Error(`No ${pattern} in:\n${seen.output}`);
      }
    },
    stop(signal: NodeJS.Signals = 'SIGKILL') {
      if (isRunning()) process.kill(-child.pid!, signal);
      return exited;
    },
  };
}

export async function run(command: string, args: string[], options?: RunOptions) {
  const running = launch(command, args, options);
  await running.closed;
  return { code: await running.exited, ...running.seen };
}

/** Runs a `framex` command to its end. */
export async function framex(args: string[], options?: RunOptions) {
  const result = await run(process.execPath, [CLI, ...args], options);
  return { ...result, json: () => JSON.parse(result.stdout) };
}

/** What stands for `npx framex` in a line for the shell. */
export function framexInShell(cwd?: string) {
  return [process.execPath, ...quickNode({ cwd }).flags, CLI].map((word) => `"${word}"`).join(' ');
}

export async function serving(running: Running) {
  const [, url] = await running.waitFor(/Listening on (http:\/\/[\d.]+:\d+)/);
  const dashboardUrl = /Dashboard on (http:\/\/[\d.]+:\d+)/.exec(running.seen.output)?.[1];
  const keyFile = resolve(running.dataDir, 'dashboard/key');
  const key = running.givenKey ?? (existsSync(keyFile) ? readFileSync(keyFile, 'utf8') : '');
  return {
    ...running,
    ...clientOf(url),
    dashboardUrl,
    dashboardLink: `${dashboardUrl}/#key=${encodeURIComponent(key)}`,
    /** Asks the dashboard, with its key. */
    askDashboard: (path: string, method = 'GET') =>
      fetch(dashboardUrl + path, { method, headers: { authorization: key } }),
  };
}

export type Service = Awaited<ReturnType<typeof serving>>;

export function launchService(args: string[], options?: RunOptions) {
  return launch(
    process.execPath,
    [CLI, 'run', '--port', '0', '--dashboard-port', '0', ...args],
    options,
  );
}

export function forThisTest(running: Running) {
  onTestFinished(async () => void (await running.stop()));
  return running;
}

/** `framex run` for this test alone. */
export function startService(args: string[], options?: RunOptions) {
  return serving(forThisTest(launchService(args, options)));
}

/** An app from `FramexFactory`, for this test alone. `file` exports its `AppModule`. */
export function launchApp(file: string, { cwd, env }: RunOptions) {
  return forThisTest(
    launch(process.execPath, [fixture('main.js'), file], {
      cwd,
      env: { SERVER__PORT: '0', SERVER__DASHBOARD_PORT: '0', ...env },
    }),
  );
}

async function stateOf(pid: number) {
  return (await run('ps', ['-o', 'stat=', '-p', String(pid)])).stdout.trim();
}

/** A process that has ended but is not yet reaped counts as gone. */
export async function isAlive(pid: number) {
  return /^[^Z]/.test(await stateOf(pid));
}

/** Its threads work on until the one that takes the signal gets a core, so this waits for that. */
export async function freeze(pid: number) {
  process.kill(pid, 'SIGSTOP');
  while (/^[^TZ]/.test(await stateOf(pid))) await sleep(5);
}
