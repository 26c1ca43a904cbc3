// A timer's lease is a row of the store's table, since an account that may only use the tables could make no other. Its id
// has no dot, so the store does not take it for a record. Its `record` is a `Lease`, and its `revision` is when the holder
// was last heard of, by the database's clock.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { messageOf, sha256 } from '#common';
import { type Database, faultOf, type Feature, type Tables, type TickLeases } from '#core';
import { storeTableOf } from './postgres-backend.js';

const BEAT_MS = 2000;
const SILENT_MS = 10_000;
/** The database itself may have been away, so a silent holder gets this long to be heard again. */
const GRACE_MS = 5000;
/** The beat has a thread and a connection, which are given up after this long with no run. */
const IDLE_MS = 60_000;
/** A tick that lies further ahead was taken by a wrong clock, and must not stop the timer until then. */
const MAX_SKEW_MS = 60_000;
const NOW = '(extract(epoch FROM clock_timestamp()) * 1000)::bigint';

interface Lease {
  readonly tick: number;
  /** The process that is still running that tick. */
  readonly holder?: string;
}

interface Row {
  readonly record: Buffer;
  readonly revision: string;
  readonly isSilent: boolean;
}

function encode(lease: Lease): Buffer {
  return Buffer.from(JSON.stringify(lease));
}

export class PostgresTickLeases implements TickLeases, Feature {
  private readonly holder = randomUUID();
  private readonly table: string;
  private readonly sql: Tables;
  private readonly stopping = new AbortController();
  /** Leases that may be held in our name though nothing runs, since a write has failed. The next beat frees them. */
  private readonly unreleased: [id: string, tick: number][] = [];
  private running = 0;
  private lastRun = 0;
  private stopBeating?: () => void;
  private isAway = false;

  constructor(private readonly database: Database) {
    ({ table: this.table, sql: this.sql } = storeTableOf(database));
  }

  async once(name: string, tick: number, work: () => Promise<void>): Promise<void> {
    const id = `timer:${sha256(name)}`;
    const isOurs = await this.claim(id, tick).catch((error: unknown) => this.warnOnce(error));
    this.isAway = isOurs === undefined;
    if (!isOurs) return;
    this.running++;
    try {
      this.stopBeating ??= this.beat();
      await work();
    } finally {
      this.running--;
      this.lastRun = Date.now();
      await this.release(id, tick);
    }
  }

  stopTakingWork(): void {
    this.stopping.abort();
  }

  stop(): void {
    this.stopBeating?.();
    this.stopBeating = undefined;
  }

  private async claim(id: string, tick: number): Promise<boolean> {
    const { table, sql, holder } = this;
    const [row] = await sql.read<Row>(
      `SELECT record, revision::text, revision < ${NOW} - ${SILENT_MS} AS "isSilent" FROM ${table} WHERE id = $1`,
      [id],
    );
    const last = row && (JSON.parse(row.record.toString()) as Lease);
    if (last && last.tick >= tick && last.tick < Date.now() + MAX_SKEW_MS) return false;
    if (last?.holder && last.holder !== holder) {
      if (!row?.isSilent) return false;
      await sleep(GRACE_MS, undefined, { signal: this.stopping.signal });
    }
    try {
      const taken = await sql.write(
        `INSERT INTO ${table} AS lease (id, revision, record) VALUES ($1, ${NOW}, $2)
         ON CONFLICT (id) DO UPDATE SET revision = excluded.revision, record = excluded.record
         WHERE lease.record = $3 AND lease.revision = $4 RETURNING 1`,
        [id, encode({ tick, holder }), row?.record, row?.revision],
      );
      return taken.length > 0;
    } catch (error) {
      if (faultOf(error).code === 'STORE_WRITE_UNKNOWN') this.unreleased.push([id, tick]);
      throw error;
    }
  }

  private warnOnce(error: unknown): undefined {
    if (!this.isAway && !this.stopping.signal.aborted)
      new Logger('FrameX').warn(`Timers skip their ticks for now. ${messageOf(error)}`);
    this.isAway = true;
  }

  private async release(id: string, tick: number): Promise<void> {
    await this.sql
      .write(`UPDATE ${this.table} SET record = $2 WHERE id = $1 AND record = $3`, [
        id,
        encode({ tick }),
        encode({ tick, holder: this.holder }),
      ])
      .catch(() => this.unreleased.push([id, tick]));
  }

  /** It comes from a thread, so a run that blocks the event loop keeps its lease. */
  private beat(): () => void {
    const statement = `UPDATE ${this.table} SET revision = ${NOW} WHERE id LIKE 'timer:%' AND position($1::text::bytea IN record) > 0`;
    return this.database.repeat(statement, [this.holder], BEAT_MS, (problem) => {
      // The thread may have been refused a connection, where the pool has one.
      if (problem && this.running) this.sql.write(statement, [this.holder]).catch(() => undefined);
      for (const [id, tick] of this.unreleased.splice(0)) void this.release(id, tick);
      if (!this.running && Date.now() - this.lastRun > IDLE_MS) this.stop();
    });
  }
}
