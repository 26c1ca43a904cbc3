import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { startThread, waitAtMost } from '#common';
import type { Database } from '#core';
import { CONNECT_MS, type Connection } from './connection.js';
import { isDatabaseError, ReadOnly, Timeout, Unconfirmed, Unreachable } from './database-errors.js';
import { Pool } from './pool.js';
import { reasonOf } from './reason-of.js';

const PROBE_MS = 1000;
/** How often a process that only reads makes sure that it does not read from a former primary. */
const READER_PROBE_MS = 5000;
/** Each probe of a read-only server costs the pool its connections, so there is a pause before it. */
const READ_ONLY_PAUSE_MS = 250;
const NO_WRITES = `takes no writes: ${reasonOf(new ReadOnly())}`;

/** Runs work on the pool, and knows how the database is. Work waits for a connection for as long as the database answers, and no longer. */
export class Connections {
  private readonly logger = new Logger('Database');
  private readonly pool: Pool;
  private readonly timer = setInterval(() => this.tick(), PROBE_MS).unref();
  /** It ends with the next answer. */
  private outage?: Unreachable;
  /** It ends only once the server has shown that it takes writes. */
  private isReadOnly = false;
  private answeredAt = 0;
  private writableAt = 0;
  private probing?: Promise<string[]>;
  private isClosed = false;

  /** `needsPrimary` is false for a command, which may read from a standby. */
  constructor(
    private readonly url: string,
    size: number,
    private readonly needsPrimary: boolean,
  ) {
    this.pool = new Pool(url, size);
  }

  /** The success of a write or a probe shows that the server takes writes. A probe goes to the front of the queue. */
  async use<T>(
    work: (connection: Connection) => Promise<T>,
    kind: 'read' | 'write' | 'probe' = 'read',
  ): Promise<T> {
    if (kind === 'write' && this.isReadOnly) {
      await this.probe();
      if (this.isReadOnly) throw this.outage ?? new ReadOnly();
    }
    const connection = await this.connect(kind === 'probe');
    try {
      const result = await work(connection);
      this.noteAnswer();
      if (kind !== 'read') this.noteWritable();
      return result;
    } catch (error) {
      if (isDatabaseError(error, 'readOnly')) this.noteReadOnly();
      if ([Unreachable, Unconfirmed, Timeout].some((type) => error instanceof type))
        this.noteOutage(error);
      throw error;
    } finally {
      this.pool.give(connection);
      this.pool.leave();
    }
  }

  /** For `/ready`. A pool that is busy with writes needs no probe. */
  async problems(): Promise<string[]> {
    const isRecent = (time: number): boolean => !this.outage && Date.now() - time < PROBE_MS;
    if (isRecent(this.writableAt) && !this.isReadOnly) return [];
    const late = sleep(PROBE_MS, [reasonOf(this.outage ?? new Timeout())], { ref: false });
    const reasons = await Promise.race([this.probe(), late]);
    if (reasons.length && !isRecent(this.answeredAt))
      return reasons.map((reason) => `the database cannot be reached: ${reason}`);
    return this.isReadOnly ? [`the database ${NO_WRITES}`] : [];
  }

  repeat(...[statement, values, everyMs, report]: Parameters<Database['repeat']>): () => void {
    return startThread(
      new URL('repeat-thread.js', import.meta.url),
      { url: this.url, statement, values, everyMs },
      report,
    );
  }

  /** Statements that have not ended after a second are cancelled, since they would go on without us. */
  async close(): Promise<void> {
    this.isClosed = true;
    clearInterval(this.timer);
    await waitAtMost(1000, this.pool.drain());
    await waitAtMost(1000, this.pool.cancelAll());
  }

  /** Takes a place in the pool, and a connection. */
  private async connect(isUrgent: boolean): Promise<Connection> {
    const known = this.outage;
    await this.pool.enter(isUrgent);
    for (const began = Date.now(); ; await this.pool.enter(true)) {
      // Else each that has waited meanwhile would take its own time to find that out.
      const ended = this.isClosed ? new Unreachable('the service has stopped') : this.outage;
      if (ended && ended !== known) {
        this.pool.leave();
        throw ended;
      }
      try {
        return await this.pool.take();
      } catch (error) {
        // While our own connections get answers, one of them will come free.
        const mayWait =
          isDatabaseError((error as Error).cause, 'tooManyConnections') &&
          Date.now() - Math.max(began, this.answeredAt) < CONNECT_MS;
        if (mayWait) await sleep(50 + 50 * Math.random());
        else this.noteOutage(error);
        this.pool.leave();
        if (!mayWait) throw error;
      }
    }
  }

  private tick(): void {
    void this.pool.tidy();
    const isOnlyReading = this.answeredAt - this.writableAt > READER_PROBE_MS;
    if (this.needsPrimary && (this.isReadOnly || isOnlyReading)) void this.probe();
  }

  /** Gives the reason if it fails. Probes that overlap are one. */
  private probe(): Promise<string[]> {
    const check = async (): Promise<void> => {
      if (this.isReadOnly) await sleep(READ_ONLY_PAUSE_MS);
      await this.use((connection) => connection.checkWritable(), 'probe');
    };
    return (this.probing ??= check()
      .then(
        () => [],
        (error: unknown) => [reasonOf(error)],
      )
      .finally(() => (this.probing = undefined)));
  }

  private noteAnswer(): void {
    // Reads get answers while a standby is away, so they say nothing of its return.
    if (this.outage && this.answeredAt && !(this.outage.cause instanceof Unconfirmed))
      this.logger.log('The database is back.');
    this.outage = undefined;
    this.answeredAt = Date.now();
  }

  private noteOutage(error: unknown): void {
    if (!this.outage && this.answeredAt && !this.isClosed)
      this.logger.warn(`The database cannot be reached: ${reasonOf(error)}.`);
    this.outage = error instanceof Unreachable ? error : new Unreachable(error);
  }

  private noteWritable(): void {
    if (this.isReadOnly) this.logger.log('The database takes writes again.');
    this.isReadOnly = false;
    this.writableAt = Date.now();
  }

  /** The other connections lead to the same server. New ones follow the address, wherever it leads by then. */
  private noteReadOnly(): void {
    this.noteAnswer();
    if (!this.isReadOnly) this.logger.warn(`The database ${NO_WRITES}.`);
    this.isReadOnly = true;
    this.pool.renew();
  }
}
