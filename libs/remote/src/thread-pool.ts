import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import type { Piscina } from 'piscina';
import { messageOf } from '#common';
import { Call, failure, Limiter, logStray } from '#core';
import type { Address } from './declaration.js';
import type { ThreadMessage } from './thread.js';
import { writeThreadLog } from './thread-log.js';

const IDLE_MS = 60_000;
/** How long a thread may go on starting for a call that was given up. */
const START_MS = 30_000;

function entryFile(): string | undefined {
  try {
    return process.argv[1] && createRequire(import.meta.url).resolve(process.argv[1]);
  } catch {
    return undefined;
  }
}

/** Worker threads, started as they are needed. An abort ends the thread that has begun its task. */
export class ThreadPool {
  private readonly size: number;
  /** Tasks wait here: piscina would not start a thread for its own queue after it has lost one. */
  private readonly queue: Limiter;
  private readonly entry = entryFile();
  private pool?: Promise<Piscina<ThreadMessage, Uint8Array>>;

  constructor(size = -1) {
    this.size = size > 0 ? size : availableParallelism();
    this.queue = new Limiter('The thread pool', this.size, -1);
  }

  async run(
    { file, label, ordinal }: Address,
    task: Uint8Array,
    call: Call | undefined,
  ): Promise<Uint8Array> {
    if (!file || file === this.entry) {
      throw failure(
        'TASK_FAILED',
        `${label} is defined in the entry file, and a thread that imported it would start the program again. Move it to a file of its own.`,
      );
    }
    await this.queue.acquire(call);
    const running = this.send({ file, label, ordinal }, task, call).finally(() =>
      this.queue.release(),
    );
    return call ? call.race(running) : running;
  }

  async close(): Promise<void> {
    await (await this.pool)?.destroy();
  }

  private async send(
    address: Required<Address>,
    task: Uint8Array,
    call: Call | undefined,
  ): Promise<Uint8Array> {
    const token = new Int32Array(new SharedArrayBuffer(4));
    // The call's signal may be shared by many tasks, and Node warns of more than ten listeners.
    const controller = new AbortController();
    let grace: NodeJS.Timeout | undefined;
    const stopListening = call?.onAbort(() => {
      if (Atomics.exchange(token, 0, 1)) controller.abort();
      // The thread is still starting, and the next call would have to start another.
      else grace = setTimeout(() => controller.abort(), START_MS).unref();
    });
    try {
      const pool = await (this.pool ??= this.open());
      return await pool.run(
        { address, task, context: call?.contextWithUser, token },
        { signal: controller.signal },
      );
    } catch (error) {
      throw failure(
        'TASK_FAILED',
        `The thread that ran ${address.label} ended: ${messageOf(error)}`,
      );
    } finally {
      stopListening?.();
      clearTimeout(grace);
    }
  }

  private async open(): Promise<Piscina<ThreadMessage, Uint8Array>> {
    const { Piscina } = await import('piscina');
    const filename = new URL('./thread.js', import.meta.url).href;
    // With atomics on, an idle thread's timers and output would stall until its next task.
    const pool = new Piscina<ThreadMessage, Uint8Array>({
      filename,
      minThreads: 0,
      maxThreads: this.size,
      idleTimeout: IDLE_MS,
      atomics: 'disabled',
      workerData: { hasSourceMaps: process.sourceMapsEnabled },
    });
    // A thread that fails between tasks is replaced, and fails no call.
    return pool
      .on('error', (error) => Call.root({}).run(() => logStray('An idle thread ended', error)))
      .on('message', writeThreadLog);
  }
}
