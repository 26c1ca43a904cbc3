import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { type FSWatcher, readdirSync, watch as watchFolder } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { isFolder } from '#common';
import { Settings } from '#config';
import { type Flags, settingsOf } from '../flags.js';

const RELEVANT = /(?<!\.(spec|test|d))\.[cm]?[jt]s$|\.toml$|^\.env(\.prod)?$|^package\.json$/;
const SKIPPED = /^(\.|node_modules$)/;
const DEBOUNCE_MS = 100;
/** A client that stays connected should not hold up a restart for the whole grace period. */
const WAIT_MS = 2000;

/** Node's recursive watch would take in all of `node_modules`. */
function foldersUnder(folder: string): string[] {
  try {
    const inside = readdirSync(folder, { withFileTypes: true }).filter(
      (entry) => entry.isDirectory() && !SKIPPED.test(entry.name),
    );
    return [folder, ...inside.flatMap(({ name }) => foldersUnder(join(folder, name)))];
  } catch {
    return [];
  }
}

/** The working folder, and wherever else the settings and plugins are. */
function foldersOf(flags: Flags): string[] {
  let entries = flags.loadPlugins ?? [];
  try {
    entries = new Settings({ flags: settingsOf(flags), configFile: flags.config }).values
      .loadPlugins;
  } catch {
    // The service reports it.
  }
  const outside = entries
    .map((entry) => resolve(entry))
    .map((path) => (isFolder(path) ? path : dirname(path)));
  return [...new Set([process.cwd(), ...outside])]
    .flatMap(foldersUnder)
    .concat(flags.config ? dirname(resolve(flags.config)) : []);
}

/** Runs the service as a child, and starts it again after each change, also when it has failed. */
export function watch(flags: Flags): void {
  const say = (text: string): void => void process.stderr.write(`framex: ${text}\n`);
  let child: ChildProcess | undefined;
  let watchers: FSWatcher[] = [];
  let timer: NodeJS.Timeout | undefined;
  let turn = Promise.resolve();

  const stop = async (): Promise<void> => {
    const running = child;
    child = undefined;
    if (!running) return;
    const force = setTimeout(() => running.kill('SIGKILL'), WAIT_MS);
    running.kill('SIGTERM');
    await once(running, 'exit');
    clearTimeout(force);
  };

  const start = (): void => {
    for (const watcher of watchers) watcher.close();
    watchers = [...new Set(foldersOf(flags))].filter(isFolder).map((folder) =>
      watchFolder(folder, (_, name) => {
        if (
          !name ||
          !(
            RELEVANT.test(name) ||
            join(folder, name) === resolve(flags.config ?? '') ||
            (!SKIPPED.test(name) && isFolder(join(folder, name)))
          )
        )
          return;
        clearTimeout(timer);
        timer = setTimeout(() => {
          say(`${name} changed. Restarting.`);
          turn = turn.then(stop).then(start);
        }, DEBOUNCE_MS);
      }).on('error', () => undefined),
    );
    const started = (child = spawn(
      process.execPath,
      [...process.execArgv, ...process.argv.slice(1).filter((argument) => argument !== '--watch')],
      { stdio: 'inherit' },
    ));
    started.once('exit', () => {
      if (child !== started) return;
      child = undefined;
      say('The service has stopped. Waiting for a change.');
    });
  };

  for (const signal of ['SIGINT', 'SIGTERM'] as const)
    process.on(signal, () => void (turn = turn.then(stop).then(() => process.exit(0))));
  // When a terminal closes, the service has had the signal too, and this must not stay behind.
  process.on('SIGHUP', () =>
    process.stdin.isTTY ? process.emit('SIGTERM') : child?.kill('SIGHUP'),
  );
  start();
}
