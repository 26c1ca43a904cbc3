import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import type { Piscina } from 'piscina';
import { messageOf } from '#config';
import { type Call, failure, Limiter } from '#core';
import type { Address } from './declaration.js';
import type { ThreadMessage } from './thread.js';
import { writeThreadLog } from './thread-log.js';

const IDLE_MS = 60_000;

function entryFile(): string | undefined {
  try {
    return process.argv[1] && createRequire(import.meta.url).resolve(process.argv[1]);
  } catch {
    return undefined;
  }
}

/** Worker threads, started as they are needed. An abort ends the thread, whatever it is doing. */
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
    job: Uint8Array,
    call: Call | undefined,
  ): Promise<Uint8Array> {
    if (!file || file === this.entry) {
      throw failure(
        'TASK_FAILED',
        `${label} is defined in the entry file, and a thread that imported it would start the program again. Move it to a file of its own.`,
      );
    }
    await this.queue.acquire(call);
    // The call's signal may be shared by many tasks, and Node warns of more than ten listeners.
    const controller = new AbortController();
    const stopListening = call?.onAbort(() => controller.abort());
    try {
      const pool = await (this.pool ??= this.open());
      return await pool.run(
        { address: { file, label, ordinal }, job, context: call?.handover },
        { signal: controller.signal },
      );
    } catch (error) {
      throw (
        call?.reason ??
        failure('TASK_FAILED', `The thread that ran ${label} ended: ${messageOf(error)}`)
      );
    } finally {
      stopListening?.();
      this.queue.release();
    }
  }

  async close(): Promise<void> {
    await (await this.pool)?.destroy();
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
    });
    // A thread that fails between tasks is replaced, and is nobody's error.
    return pool.on('error', () => undefined).on('message', writeThreadLog);
  }
}
