import type { Call, Limiter } from '#core';

/** One request's place under the ingress cap, which others may use while it waits for its body. */
export class IngressPlace {
  private state: 'none' | 'wanted' | 'held' | 'lent' = 'none';
  private slow = false;

  constructor(
    private readonly limiter: Limiter,
    private readonly call: Call,
  ) {}

  /** Returns a promise only if the request has to wait. Throws if the queue is full. */
  take(): Promise<void> | undefined {
    this.state = 'wanted';
    const hold = (): void => {
      this.state = 'held';
      this.call.onEnd(() => this.release('none'));
      if (this.slow) this.release('lent');
    };
    return this.limiter.acquire(this.call)?.then(hold) ?? void hold();
  }

  lend(): void {
    this.slow = true;
    this.release('lent');
  }

  reclaim(): Promise<void> | undefined {
    this.slow = false;
    return this.state === 'lent' && !this.call.ended ? (async () => this.take())() : undefined;
  }

  private release(next: 'none' | 'lent'): void {
    if (this.state !== 'held') return;
    this.state = next;
    this.limiter.release();
  }
}
