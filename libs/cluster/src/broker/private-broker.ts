import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { Logger } from '@nestjs/common';
import { BootError, messageOf } from '#common';
import type { Reaper } from '../processes/reaper.js';

const RESTART_MS = 250;

/** A `nats-server` of this service's own, on loopback, for a cluster on one machine. */
export class PrivateBroker {
  private readonly token = randomBytes(32).toString('hex');
  private readonly folder = mkdtempSync(join(tmpdir(), 'framex-nats-'));
  /** The server picks one the first time, and keeps it across restarts. */
  private port = -1;
  private child?: ChildProcess;
  private timer?: NodeJS.Timeout;

  constructor(private readonly reaper: Reaper) {
    reaper.removeLater(this.folder);
  }

  async start(): Promise<{ servers: string[]; token: string }> {
    // In a file, since any user can read a command line. The deadline spares a replica that is busy.
    const file = join(this.folder, 'nats.conf');
    const config = {
      host: '127.0.0.1',
      port: this.port,
      authorization: { token: this.token },
      write_deadline: '120s',
      jetstream: { store_dir: this.folder },
    };
    writeFileSync(file, JSON.stringify(config), { mode: 0o600 });

    // Debian puts it in /usr/sbin, which only root has on PATH. Detached, so Ctrl+C does not reach it.
    const env = { ...process.env, PATH: [process.env.PATH, '/usr/sbin'].join(delimiter) };
    const child = (this.child = spawn('nats-server', ['--config', file], {
      env,
      detached: true,
      stdio: ['ignore', 'ignore', 'pipe'],
    }));
    this.reaper.watch(child);
    await new Promise<void>((resolve, reject) => {
      let last = '';
      createInterface({ input: child.stderr }).on('line', (line) => {
        last = line;
        this.port = Number(
          /Listening for client connections on .*:(\d+)/.exec(line)?.[1] ?? this.port,
        );
        if (line.includes('Server is ready')) resolve();
      });
      child.once('close', () =>
        reject(new BootError(`nats-server stopped as it started: ${last}`)),
      );
      child.once('error', () =>
        reject(
          new BootError(
            'Cluster mode needs nats-server on PATH. Install it (apt-get install nats-server, or brew install nats-server), or set cluster.servers.',
          ),
        ),
      );
    });
    child.once('exit', () => this.restart('it stopped'));
    return { servers: [`127.0.0.1:${this.port}`], token: this.token };
  }

  async stop(): Promise<void> {
    const { child } = this;
    this.child = undefined;
    clearTimeout(this.timer);
    if (child?.pid && child.exitCode === null && child.kill('SIGKILL')) await once(child, 'exit');
    rmSync(this.folder, { recursive: true, force: true });
  }

  private restart(reason: string): void {
    if (!this.child) return;
    new Logger('Cluster').warn(`Starting nats-server again: ${reason}.`);
    this.timer = setTimeout(
      () => void this.start().catch((error: unknown) => this.restart(messageOf(error))),
      RESTART_MS,
    );
  }
}
