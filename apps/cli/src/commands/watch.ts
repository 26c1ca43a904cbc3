import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import inspector from 'node:inspector';
import { relative } from 'node:path';
import { isatty } from 'node:tty';
import { messageOf } from '#common';
import { type FramexSettings, Settings } from '#config';
import { IMPORT_LOG_VARIABLE } from '#loader';
import { type Flags, settingsOf } from '../flags.js';
import { Changes } from '../watch/changes.js';
import { HeldPort } from '../watch/held-port.js';
import { ADDRESS_VARIABLE } from '../watch/serve-watched.js';

const SETTINGS_FILES = ['config.toml', 'config/config.toml', '.env', '.env.prod', 'package.json'];
/** A client that stays connected should not hold up a restart for the whole grace period. */
const GRACE_SECONDS = 2;
/** Time for `onStop` too. */
const KILL_MS = 2 * GRACE_SECONDS * 1000;

function say(text: string): void {
  process.stderr.write(`framex: ${text}\n`);
}

/** Runs the service as a child, and starts it again after each change, also when it has failed. */
export function watch(flags: Flags): void {
  // Node has given us the debugger's port, which is meant for the service.
  if (
    /--inspect(-brk|-wait)?([= ]|$)/.test(
      `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`,
    )
  )
    inspector.close();

  const port = new HeldPort();
  let child: ChildProcess | undefined;
  let settings: FramexSettings | undefined;
  let turn = Promise.resolve();
  let isDue = false;

  const changes = new Changes((file) => {
    if (isDue) return;
    isDue = true;
    say(`${relative('.', file)} changed. Restarting.`);
    turn = turn.then(stop).then(start);
  });

  const stop = async (): Promise<void> => {
    const running = child;
    child = undefined;
    port.hold();
    if (!running) return;
    const force = setTimeout(() => running.kill('SIGKILL'), KILL_MS);
    running.kill('SIGTERM');
    await once(running, 'exit');
    clearTimeout(force);
  };

  const fail = (): void => {
    child = undefined;
    port.refuse();
    say('The service has stopped. Waiting for a change.');
  };

  const start = async (): Promise<void> => {
    try {
      settings = new Settings({ flags: settingsOf(flags), configFile: flags.config }).values;
    } catch {
      // The service reports it.
    }
    await changes.reset(
      [...SETTINGS_FILES, ...(flags.config ? [flags.config] : [])],
      settings?.loadPlugins ?? [],
    );
    isDue = false;
    try {
      if (settings) await port.open(settings.server.host, settings.server.port);
    } catch (error) {
      const { explainListenError } = await import('#core');
      const { host = '', port: number = 0 } = settings?.server ?? {};
      say(
        messageOf(
          explainListenError(error, { host, port: number, setting: 'server.port', flag: '--port' }),
        ),
      );
      return fail();
    }

    const args = [
      ...process.execArgv,
      ...process.argv.slice(1).filter((word) => word !== '--watch'),
    ];
    const started = (child = spawn(process.execPath, args, {
      stdio: ['inherit', 'inherit', 'inherit', 'ipc'],
      env: {
        ...process.env,
        SERVER__SHUTDOWN_TIMEOUT: `${Math.min(GRACE_SECONDS, settings?.server.shutdownTimeout ?? Infinity)}`,
        [IMPORT_LOG_VARIABLE]: changes.log,
        [ADDRESS_VARIABLE]: JSON.stringify(port.address),
      },
    }));
    started.on('message', (message) => {
      if (message === 'serving' && child === started) port.handTo(started);
      // It is meant for pm2, whose child is this process.
      if (message === 'ready') process.send?.(message, () => undefined);
    });
    started.once('exit', () => child === started && fail());
  };

  process.once('exit', () => changes.close());
  for (const signal of ['SIGINT', 'SIGTERM'] as const)
    process.on(signal, () => void (turn = turn.then(stop).then(() => process.exit(0))));
  // Asked now, since a terminal that has closed no longer looks like one.
  const hasTerminal = isatty(0);
  process.on('SIGHUP', () => (hasTerminal ? process.emit('SIGTERM') : child?.kill('SIGHUP')));
  turn = start();
}
