import { setImmediate } from 'node:timers/promises';
import type { Channel } from './channel.js';

const STALL_MS = 200;

/**
 * After this process was frozen or busy, the calls that it reads are old, and word that their callers
 * gave up lies further on in the socket. So they begin only once all that the broker had for us is read.
 * A quiet spell looks the same. It costs one round trip, and spares an idle process a timer.
 */
export class StallGuard {
  private readonly held: Channel[] = [];
  private lookedAt = performance.now();
  private behind = false;

  constructor(
    private readonly catchUp: () => Promise<unknown>,
    private readonly begin: (channel: Channel) => void,
  ) {}

  admit(channel: Channel): void {
    this.look();
    if (!this.behind && !this.held.length) this.begin(channel);
    else if (this.held.push(channel) === 1) void this.release();
  }

  private look(): void {
    const now = performance.now();
    this.behind ||= now - this.lookedAt > STALL_MS;
    this.lookedAt = now;
  }

  private async release(): Promise<void> {
    for (let channel = this.held[0]; channel; channel = this.held[0]) {
      this.look();
      if (this.behind && !channel.isOver) {
        this.behind = false;
        await this.catchUp().catch(() => undefined);
      }
      if (!channel.isOver) {
        this.begin(channel);
        await setImmediate(); // It may be the next to keep us busy.
      }
      this.held.shift();
    }
  }
}
