import { randomInt } from 'node:crypto';
import type { Database, StoreEntry, Tables } from '#core';
import { type PlacedEntry, positionOf, readByPosition } from './key-order.js';
import type { KeyRange, OrderedBackend } from './ordered-backend.js';
import { decodeRecord, isRecordId } from './store-record.js';

const BATCH = 200;
const ENTRY = 'id AS key, record AS bytes, revision::float8';

/** Never change one that is released: add another. */
function migrationsOf(table: string): string[] {
  return [
    // A record is bytes, so that no encoding of the database can refuse or change it.
    `CREATE TABLE ${table} (
       id text COLLATE "C" PRIMARY KEY,
       revision bigint NOT NULL,
       position bytea,
       expires float8,
       record bytea NOT NULL
     );
     CREATE INDEX ON ${table} (position);
     CREATE INDEX ON ${table} (expires) WHERE expires IS NOT NULL`,
  ];
}

export function storeTableOf(database: Database): { table: string; sql: Tables } {
  const table = `${database.schema}.store`;
  return { table, sql: database.tables('store', migrationsOf(table)) };
}

/** The store in the database of `database.url`. */
export class PostgresBackend implements OrderedBackend {
  private readonly table: string;
  private readonly sql: Tables;

  constructor(database: Database) {
    ({ table: this.table, sql: this.sql } = storeTableOf(database));
  }

  async read(id: string): Promise<StoreEntry | undefined> {
    const statement = `SELECT ${ENTRY} FROM ${this.table} WHERE id = $1`;
    return (await this.sql.read<StoreEntry>(statement, [id]))[0];
  }

  async swap(id: string, bytes: Uint8Array | undefined, revision: number): Promise<boolean> {
    const { table } = this;
    if (!bytes)
      return this.changes(`DELETE FROM ${table} WHERE id = $1 AND revision = $2`, [id, revision]);

    const record = isRecordId(id) ? decodeRecord(bytes) : undefined;
    // Random, not counted: a key that is deleted and made again must not repeat a revision.
    const row = [id, randomInt(1, 2 ** 48), record?.expires, Buffer.from(bytes)];
    return revision
      ? this.changes(
          `UPDATE ${table} SET revision = $2, expires = $3, record = $4 WHERE id = $1 AND revision = $5`,
          [...row, revision],
        )
      : this.changes(
          `INSERT INTO ${table} (id, revision, expires, record, position) VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`,
          [...row, record && positionOf(id, record.key)],
        );
  }

  list(space: string, range: KeyRange): AsyncIterable<StoreEntry[]> {
    // Given both bounds at once, a planner with no statistics would read the whole space and sort it.
    const statement = `
      SELECT ${ENTRY}, position
      FROM (SELECT * FROM ${this.table} WHERE position >= $1 ORDER BY position LIMIT $3) page
      WHERE substr(position, 1, length($2::bytea)) = $2 ORDER BY position`;
    return readByPosition(space, range, (...values) =>
      this.sql.read<PlacedEntry>(statement, values),
    );
  }

  async *entries(): AsyncGenerator<StoreEntry[]> {
    const statement = `SELECT ${ENTRY} FROM ${this.table} WHERE id > $1 ORDER BY id LIMIT ${BATCH}`;
    for (let after: string | undefined = ''; after !== undefined;) {
      const found: StoreEntry[] = await this.sql.read(statement, [after]);
      yield found.filter(({ key }) => isRecordId(key));
      after = found[BATCH - 1]?.key;
    }
  }

  async count(): Promise<number> {
    // The planner's figure where it has one, since counting a large table takes long.
    const [row] = await this.sql.read<{ count: number }>(
      `SELECT CASE WHEN reltuples > 1e6 THEN reltuples ELSE (SELECT count(*) FROM ${this.table}) END::float8 AS count
       FROM pg_class WHERE oid = $1::regclass`,
      [this.table],
    );
    return row?.count ?? 0;
  }

  async removeExpired(): Promise<void> {
    const { table } = this;
    const statement = `DELETE FROM ${table} WHERE id = ANY (ARRAY (
      SELECT id FROM ${table} WHERE expires <= $1 LIMIT 1000 FOR UPDATE SKIP LOCKED))`;
    for (const now = Date.now(); await this.changes(statement, [now]););
  }

  /** The pool is the database's to close. */
  close(): Promise<void> {
    return Promise.resolve();
  }

  private async changes(statement: string, values: unknown[]): Promise<boolean> {
    return (await this.sql.write(`${statement} RETURNING 1`, values)).length > 0;
  }
}
