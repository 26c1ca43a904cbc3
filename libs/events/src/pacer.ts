import { AsyncResource } from 'node:async_hooks';
import { setImmediate } from 'node:timers';

const SLICE_MS = 10;

/**
 * Lets work go ahead at once, until that has kept the event loop from its turn for a few milliseconds. Further
 * work then waits, in order. Without this, a listener that emits its own topic would run in one endless chain of promises.
 */
export class Pacer {
  private readonly queue = new Set<() => void>();
  /** When the first work since the event loop's last turn began. */
  private sliceBegan?: number;

  get waiting(): number {
    return this.queue.size;
  }

  /** Gives a promise only if the work has to wait. */
  run(work: () => void): Promise<void> | undefined {
    if (!this.queue.size && this.hasTime()) return void work();
    const inContext = AsyncResource.bind(work);
    return new Promise((resolve) => this.queue.add(() => resolve(inContext())));
  }

  private hasTime(): boolean {
    if (this.sliceBegan === undefined) {
      this.sliceBegan = performance.now();
      setImmediate(() => this.resume());
    }
    return performance.now() - this.sliceBegan < SLICE_MS;
  }

  private resume(): void {
    this.sliceBegan = undefined;
    for (const work of this.queue) {
      if (!this.hasTime()) return;
      this.queue.delete(work);
      work();
    }
  }
}
