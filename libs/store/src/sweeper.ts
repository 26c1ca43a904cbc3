import { Logger } from '@nestjs/common';
import { messageOf } from '#common';
import type { StoreBackend } from '#core';

/** Writes that are made together share a commit. */
const BATCH = 250;

/** Deletes expired entries in the background. One that has been written again since then stays. */
export class Sweeper {
  private readonly pending = new Map<string, number>();
  private running?: Promise<void>;

  constructor(private readonly backend: StoreBackend) {}

  add(id: string, revision: number): void {
    this.pending.set(id, revision);
    this.running ??= this.sweep();
  }

  /** What is left is found again by a later scan. */
  async stop(): Promise<void> {
    this.pending.clear();
    await this.running;
  }

  private async sweep(): Promise<void> {
    try {
      while (this.pending.size) {
        const batch = [];
        for (const [key, revision] of this.pending) {
          this.pending.delete(key);
          if (batch.push(this.backend.swap(key, undefined, revision)) === BATCH) break;
        }
        await Promise.all(batch);
      }
    } catch (error) {
      this.pending.clear();
      new Logger('FrameX').warn(`Expired keys could not be removed: ${messageOf(error)}`);
    } finally {
      this.running = undefined;
    }
  }
}
