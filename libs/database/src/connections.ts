import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import type { ClientConfig, default as Pg, Pool, PoolClient } from 'pg';
import { startThread, waitAtMost } from '#common';
import { type Database, Limiter } from '#core';
import { isDatabaseError, isTimeout, reasonOf, wasRefused } from './database-errors.js';

const CONNECT_MS = 5000;
const STATEMENT_MS = 10_000;
const PROBE_MS = 1000;

/**
 * A commit must be on the disk before it is acknowledged, and a statement that we have given up must
 * not keep its place on the server. Neither does harm if a pooler hands the session on.
 */
const SESSION_SETTINGS = [
  "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'",
  "SET client_connection_check_interval = '5s'",
];

/** No statement was sent. */
export class Unreachable extends Error {
  constructor(cause: unknown) {
    super(reasonOf(cause), { cause });
  }
}

/** The pool. Work waits for a connection for as long as the database answers, and no longer. */
export class Connections {
  private readonly logger = new Logger('Database');
  private readonly config: ClientConfig;
  private readonly pool: Pool;
  private readonly places: Limiter;
  private readonly prepared = new WeakSet<PoolClient>();
  private outage?: Unreachable;
  private answeredAt = 0;
  private probe?: Promise<string[]>;

  constructor(pg: typeof Pg, url: string, size: number) {
    this.places = new Limiter('The database', size, -1);
    this.config = {
      connectionString: url,
      fallback_application_name: 'framex',
      connectionTimeoutMillis: CONNECT_MS,
      query_timeout: STATEMENT_MS,
      keepAlive: true,
    };
    this.pool = new pg.Pool({ ...this.config, max: size, allowExitOnIdle: true });
    // The statement that is running fails too, and an idle connection just leaves the pool.
    const ignore = (): void => undefined;
    this.pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
  }

  async use<T>(work: (client: PoolClient) => Promise<T>): Promise<T> {
    const known = this.outage;
    await this.places.acquire();
    try {
      // Else each that has waited meanwhile would take its own time to find that out.
      if (this.outage && this.outage !== known) throw this.outage;
      const client = await this.connect();
      try {
        const result = await work(client);
        client.release();
        this.noteAnswer();
        return result;
      } catch (error) {
        client.release(!wasRefused(error));
        if (isTimeout(error)) this.noteOutage(error);
        throw error;
      }
    } finally {
      this.places.release();
    }
  }

  /** For `/ready`. Probes that overlap share one statement, and a busy pool needs none. */
  async problems(): Promise<string[]> {
    const isAnswering = (): boolean => !this.outage && Date.now() - this.answeredAt < PROBE_MS;
    if (isAnswering()) return [];
    this.probe ??= this.use((client) => client.query('SELECT'))
      .then(
        () => [],
        (error: unknown) => [reasonOf(error)],
      )
      .finally(() => (this.probe = undefined));
    const late = sleep(PROBE_MS, ['it did not answer in time'], { ref: false });
    const reasons = await Promise.race([this.probe, late]);
    return isAnswering()
      ? []
      : reasons.map((reason) => `the database cannot be reached: ${reason}`);
  }

  repeat(...[statement, values, everyMs, report]: Parameters<Database['repeat']>): () => void {
    return startThread(
      new URL('repeat-thread.js', import.meta.url),
      { config: this.config, statement, values, everyMs },
      report,
    );
  }

  close(): Promise<void> {
    return waitAtMost(1000, this.pool.end());
  }

  private async connect(): Promise<PoolClient> {
    for (const began = Date.now(); ; await sleep(50)) {
      try {
        return await this.prepare(await this.pool.connect());
      } catch (error) {
        // While our own connections get answers, one of them will come free.
        const waited = Date.now() - Math.max(began, this.answeredAt);
        if (!isDatabaseError(error, 'tooManyConnections') || waited > CONNECT_MS)
          throw this.noteOutage(error);
      }
    }
  }

  private async prepare(client: PoolClient): Promise<PoolClient> {
    if (this.prepared.has(client)) return client;
    for (const statement of SESSION_SETTINGS)
      await client.query(statement).catch((error: unknown) => {
        if (wasRefused(error)) return; // An older server lacks the setting.
        client.release(true);
        throw error;
      });
    this.prepared.add(client);
    return client;
  }

  private noteAnswer(): void {
    if (this.outage && this.answeredAt) this.logger.log('The database is back.');
    this.outage = undefined;
    this.answeredAt = Date.now();
  }

  private noteOutage(cause: unknown): Unreachable {
    if (!this.outage && this.answeredAt && !this.pool.ending)
      this.logger.warn(`The database cannot be reached: ${reasonOf(cause)}.`);
    return (this.outage = new Unreachable(cause));
  }
}
