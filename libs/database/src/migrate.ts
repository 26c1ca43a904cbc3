import { failure } from '#core';
import type { Connection } from './connection.js';

/** Not by `to_regclass` and its kin, which may answer from a cache that is older than our lock. */
async function findSchema(
  connection: Connection,
  schema: string,
): Promise<{ hasFormats: boolean } | undefined> {
  const rows = await connection.query<{ hasFormats: boolean }>(
    `SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = nspname AND tablename = 'formats') AS "hasFormats"
     FROM pg_namespace WHERE '"' || nspname || '"' = $1`,
    [schema],
  );
  return rows[0];
}

export async function hasFormats(connection: Connection, schema: string): Promise<boolean> {
  return (await findSchema(connection, schema))?.hasFormats === true;
}

/** 0 for a part that has no tables. Fails if the schema has no table `formats`. */
export async function formatOf(
  connection: Connection,
  schema: string,
  part: string,
): Promise<number> {
  const rows = await connection.query<{ format: number }>(
    `SELECT format FROM ${schema}.formats WHERE part = $1`,
    [part],
  );
  return Number(rows[0]?.format ?? 0);
}

/** Brings one part's tables to the last of its formats. Of many processes that start at once, one does the work. */
export async function migrate(
  connection: Connection,
  schema: string,
  part: string,
  migrations: readonly string[],
): Promise<void> {
  const readFormat = async (): Promise<number> => {
    const format = (await hasFormats(connection, schema))
      ? await formatOf(connection, schema, part)
      : 0;
    if (format <= migrations.length) return format;
    throw failure(
      'STORE_FORMAT_UNKNOWN',
      `The tables of the ${part} in the schema ${schema} have format ${format}, and this FrameX reads format ${migrations.length}. Upgrade FrameX.`,
    );
  };

  // An account that may only use the tables gets no further than this.
  if ((await readFormat()) === migrations.length) return;
  await changeSchema(connection, schema, async () => {
    for (const migration of migrations.slice(await readFormat())) await connection.query(migration);
    await connection.query(
      `INSERT INTO ${schema}.formats VALUES ($1, $2) ON CONFLICT (part) DO UPDATE SET format = $2`,
      [part, migrations.length],
    );
  });
}

/** Runs a transaction in which the schema and its table `formats` exist. Processes take turns at this. */
export function changeSchema<T>(
  connection: Connection,
  schema: string,
  change: () => Promise<T>,
): Promise<T> {
  return connection.transaction(async () => {
    await connection.query('SELECT pg_advisory_xact_lock(hashtext($1))', [`framex ${schema}`]);
    // `IF NOT EXISTS` would need the right to make them, also where they are there.
    const found = await findSchema(connection, schema);
    if (!found) await connection.query(`CREATE SCHEMA ${schema}`);
    if (!found?.hasFormats)
      await connection.query(
        `CREATE TABLE ${schema}.formats (part text PRIMARY KEY, format integer NOT NULL)`,
      );
    return change();
  });
}
