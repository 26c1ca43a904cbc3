import { failure } from '../errors/failure.js';
import type { Call } from './call.js';

const DEFAULT_QUEUE = 1000;

/** Lets a fixed number of calls in, and keeps the rest waiting in order. */
export class Limiter {
  private ongoing = 0;
  private readonly queue = new Set<() => void>();

  /** A `maxQueued` of -1 is no limit, as in Ray. */
  constructor(
    readonly name: string,
    readonly maxOngoing: number,
    private readonly maxQueued = DEFAULT_QUEUE,
  ) {}

  get isFull(): boolean {
    return this.ongoing >= this.maxOngoing;
  }

  get free(): number {
    return this.maxOngoing - this.ongoing;
  }

  /** Returns a promise only if the call has to wait. Each place taken needs one {@link release}. */
  acquire(call?: Call): Promise<void> | undefined {
    if (!this.isFull) {
      this.ongoing++;
      return undefined;
    }
    if (this.maxQueued >= 0 && this.queue.size >= this.maxQueued) {
      throw failure('QUEUE_FULL', `${this.name} is busy and its queue is full. Try again later.`, {
        headers: { 'Retry-After': '1' },
      });
    }
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        if (call) call.places.isQueued = false;
        this.queue.delete(admit);
      };
      const admit = (): void => {
        leave();
        stopListening?.();
        resolve();
      };
      if (call) call.places.isQueued = true;
      this.queue.add(admit);
      const stopListening = call?.onAbort((reason) => {
        leave();
        reject(reason);
      });
    });
  }

  release(): void {
    const [next] = this.queue;
    if (next) next();
    else this.ongoing--;
  }
}
