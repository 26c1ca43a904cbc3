import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { transformFileSync } from '@swc/core';
import { freePort } from '../support/free-port.js';

export { freePort };

export const HERE = import.meta.dirname;
const children = new Set();
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));
process.on('SIGINT', () => process.exit(130));

/** Compiled ahead, so that no server pays for a TypeScript loader. */
export function compile(folder) {
  const jsc = {
    target: 'es2022',
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true },
  };
  mkdirSync(join(HERE, folder, 'dist'), { recursive: true });
  for (const name of readdirSync(join(HERE, folder)).filter((file) => file.endsWith('.ts'))) {
    writeFileSync(
      join(HERE, folder, 'dist', name.replace(/ts$/, 'js')),
      transformFileSync(join(HERE, folder, name), { jsc }).code,
    );
  }
}

/** Gives its command line, built with today's dependencies. */
export function buildRelease(commit) {
  const [root, cwd] = [join(HERE, '../..'), join(HERE, '../.output/releases', commit)];
  const cli = join(cwd, 'dist/apps/cli/src/main.js');
  if (existsSync(cli)) return cli;
  mkdirSync(cwd, { recursive: true });
  const input = execFileSync('git', ['archive', commit], { cwd: root, maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x', '--exclude=test'], { cwd, input });
  if (!existsSync(join(cwd, 'node_modules')))
    symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'));
  execFileSync('npm', ['run', '-s', 'build'], { cwd, stdio: 'inherit' });
  return cli;
}

const pinned = (core, words) =>
  core === undefined || process.platform !== 'linux'
    ? words
    : ['taskset', '-c', String(core), ...words];

/** `line` is `<folder>/<script> [arguments]`. */
export function script(line) {
  const [path, ...args] = line.split(' ');
  return [process.execPath, join(HERE, `${path.replace('/', '/dist/')}.js`), ...args];
}

export function start(words, { core, env, ...options } = {}) {
  const [command, ...args] = pinned(core, words);
  const child = spawn(command, args, {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'ignore', 'inherit'],
    ...options,
  });
  children.add(child);
  return child.once('exit', () => children.delete(child));
}

export async function stopAll() {
  await Promise.all([...children].map((child) => child.kill('SIGKILL') && once(child, 'exit')));
}

/** Starts a server, and times how long it takes to answer. */
export async function serve(words, { port, ...options } = {}) {
  port ??= await freePort();
  const [url, began] = [`http://127.0.0.1:${port}`, performance.now()];
  const child = start(words, { ...options, env: { PORT: port, ...options.env } });
  while (
    !(await fetch(`${url}/ping`).then(
      (reply) => reply.text().then(() => true),
      () => false,
    ))
  ) {
    if (child.exitCode !== null || performance.now() - began > 120_000)
      throw new Error(`${words.join(' ')} did not start`);
    await sleep(5);
  }
  return { url, port, child, bootMs: performance.now() - began };
}

export async function output(words, { core, env } = {}) {
  const [command, ...args] = pinned(core, words);
  const { stdout } = await promisify(execFile)(command, args, { env: { ...process.env, ...env } });
  return JSON.parse(stdout.trim().split('\n').at(-1));
}

export function megabytesOf({ pid }) {
  if (process.platform === 'linux')
    return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
  return Number(execFileSync('ps', ['-o', 'rss=', '-p', String(pid)])) / 1024;
}

/** The children of a process, on Linux. */
export function childrenOf({ pid }) {
  const pids = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return pids.map((each) => ({ pid: each, name: readFileSync(`/proc/${each}/cmdline`, 'utf8') }));
}

/** The time for which its threads have run, on Linux. */
export function cpuMsOf({ pid }) {
  return readdirSync(`/proc/${pid}/task`)
    .map((task) => parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8')) / 1e6)
    .reduce((sum, each) => sum + each);
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}
