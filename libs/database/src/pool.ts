import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { Connection, tryToConnect } from './connection.js';
import { isDatabaseError } from './database-errors.js';
import { reasonOf } from './reason-of.js';

const IDLE_MS = 10_000;
/** How often it asks whether the server has room for others: if it holds several connections, and if it holds one. */
const TRIAL_MS = { several: 4000, one: 12_000 };
/** For this long after a refusal, the server counts as full. Its limit then rises by one in each such time. */
const FULL_MS = 10_000;
/** Long enough for a process that waits for a connection to try again. */
const YIELD_MS = 150;
const WARNING_MS = 60_000;

/**
 * A process's connections, and the queue for them. It shares a full server with other processes: each refusal halves
 * the number that it keeps, and it gives its last one up for a moment each second.
 */
export class Pool {
  private readonly all = new Set<Connection>();
  /** The one that was used last is last. */
  private readonly idle: { connection: Connection; since: number }[] = [];
  private readonly queue: (() => void)[] = [];
  private limit: number;
  private placesTaken = 0;
  /** Times of `performance.now()`. */
  private readonly times = { refusal: -Infinity, resize: 0, trial: performance.now() };
  private isClosed = false;

  constructor(
    private readonly url: string,
    private readonly size: number,
  ) {
    this.limit = size;
  }

  /** Waits for a place, which is the right to one connection. Each needs one {@link leave}. */
  enter(isUrgent = false): Promise<void> {
    return new Promise((resolve) => {
      this.queue[isUrgent ? 'unshift' : 'push'](resolve);
      this.admit();
    });
  }

  leave(): void {
    this.placesTaken--;
    this.admit();
  }

  /** For the holder of a place, who must {@link give} it back. */
  async take(): Promise<Connection> {
    for (let last; (last = this.idle.pop());) {
      last.connection.setIdle(false);
      if (last.connection.isUsable) return last.connection;
      this.drop(last.connection);
    }
    try {
      const connection = await Connection.open(this.url);
      this.all.add(connection);
      return connection;
    } catch (error) {
      this.shrinkIfFull((error as Error).cause);
      throw error;
    }
  }

  give(connection: Connection): void {
    if (!connection.isUsable || this.isClosed || this.all.size > this.limit)
      return this.drop(connection);
    connection.setIdle(true);
    this.idle.push({ connection, since: performance.now() });
  }

  /** Closes the idle connections now, and the others once they are given back. */
  renew(): void {
    for (const connection of this.all) connection.isUsable = false;
    this.dropIdle(() => true);
  }

  /** Call it every second. */
  async tidy(): Promise<void> {
    const [now, { times }] = [performance.now(), this];
    this.dropIdle((since) => now - since > IDLE_MS);
    if (this.limit < this.size && now - times.resize > FULL_MS) this.resize(this.limit + 1);
    if (!this.all.size) return;
    if (this.limit === 1 && now - times.refusal < FULL_MS) {
      await this.enter(true);
      this.renew();
      await sleep(YIELD_MS);
      this.leave();
    } else if (now - times.trial > TRIAL_MS[this.all.size > 1 ? 'several' : 'one']) {
      // A pool that has all that it needs would never learn that others get nothing.
      times.trial = now;
      await tryToConnect(this.url).catch((error: unknown) => this.shrinkIfFull(error));
    }
  }

  /** Resolves once the work that has a place or waits for one has ended. */
  async drain(): Promise<void> {
    this.isClosed = true;
    this.dropIdle(() => true);
    while (this.placesTaken) await sleep(10, undefined, { ref: false });
  }

  async cancelAll(): Promise<void> {
    await Promise.all([...this.all].map((connection) => connection.cancel()));
  }

  private shrinkIfFull(error: unknown): void {
    if (!isDatabaseError(error, 'tooManyConnections')) return;
    if (performance.now() - this.times.refusal > WARNING_MS)
      new Logger('Database').warn(
        `This process makes do with fewer connections to the database, since ${reasonOf(error)}.`,
      );
    this.times.refusal = performance.now();
    this.resize(Math.max(1, Math.min(this.limit, Math.floor(this.all.size / 2))));
  }

  private resize(limit: number): void {
    this.limit = limit;
    this.times.resize = performance.now();
    this.dropIdle(() => this.all.size > limit);
    this.admit();
  }

  private admit(): void {
    for (; this.queue.length && this.placesTaken < this.limit; this.placesTaken++)
      this.queue.shift()?.();
  }

  private dropIdle(shouldGo: (since: number) => boolean): void {
    for (let first; (first = this.idle[0]) && shouldGo(first.since); this.idle.shift())
      this.drop(first.connection);
  }

  private drop(connection: Connection): void {
    this.all.delete(connection);
    connection.close();
  }
}
