import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';

/**
 * A small process that kills the ingress's children when its pipe from the ingress closes. After
 * SIGKILL the ingress can do nothing, and a replica that spins would never notice by itself.
 */
export class Reaper {
  private readonly process = spawn(
    process.execPath,
    [fileURLToPath(new URL('./reaper-process.js', import.meta.url))],
    {
      detached: true,
      env: {},
      stdio: ['pipe', 'ignore', 'ignore'],
    },
  );

  constructor() {
    this.process.unref();
    (this.process.stdin as Socket).unref().on('error', () => undefined);
  }

  watch(child: ChildProcess): void {
    this.tell({ watch: child.pid });
    child.once('exit', () => this.tell({ ended: child.pid }));
  }

  removeLater(folder: string): void {
    this.tell({ remove: folder });
  }

  stop(): void {
    this.process.stdin.end();
  }

  private tell(order: object): void {
    if (this.process.stdin.writable) this.process.stdin.write(`${JSON.stringify(order)}\n`);
  }
}
