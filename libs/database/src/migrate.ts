import type { PoolClient } from 'pg';
import { failure } from '#core';

/** Not by `to_regclass` and its kin, which may answer from a cache that is older than our lock. */
async function findSchema(
  client: PoolClient,
  schema: string,
): Promise<{ hasFormats: boolean } | undefined> {
  const { rows } = await client.query<{ hasFormats: boolean }>(
    `SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = nspname AND tablename = 'formats') AS "hasFormats"
     FROM pg_namespace WHERE '"' || nspname || '"' = $1`,
    [schema],
  );
  return rows[0];
}

export async function hasFormats(client: PoolClient, schema: string): Promise<boolean> {
  return (await findSchema(client, schema))?.hasFormats === true;
}

/** 0 for a part that has no tables. */
export async function formatOf(client: PoolClient, schema: string, part: string): Promise<number> {
  if (!(await hasFormats(client, schema))) return 0;
  const { rows } = await client.query<{ format: number }>(
    `SELECT format FROM ${schema}.formats WHERE part = $1`,
    [part],
  );
  return Number(rows[0]?.format ?? 0);
}

/** Brings one part's tables to the last of its formats. Of many processes that start at once, one does the work. */
export async function migrate(
  client: PoolClient,
  schema: string,
  part: string,
  migrations: readonly string[],
): Promise<void> {
  const readFormat = async (): Promise<number> => {
    const format = await formatOf(client, schema, part);
    if (format <= migrations.length) return format;
    throw failure(
      'STORE_FORMAT_UNKNOWN',
      `The tables of the ${part} in the schema ${schema} have format ${format}, and this FrameX reads format ${migrations.length}. Upgrade FrameX.`,
    );
  };

  // An account that may only use the tables gets no further than this.
  if ((await readFormat()) === migrations.length) return;
  await changeSchema(client, schema, async () => {
    for (const migration of migrations.slice(await readFormat())) await client.query(migration);
    await client.query(
      `INSERT INTO ${schema}.formats VALUES ($1, $2) ON CONFLICT (part) DO UPDATE SET format = $2`,
      [part, migrations.length],
    );
  });
}

/** Runs a transaction in which the schema and its table `formats` exist. Processes take turns at this. */
export async function changeSchema<T>(
  client: PoolClient,
  schema: string,
  change: () => Promise<T>,
): Promise<T> {
  // At a stricter level, we would not see what the last holder of the lock has made.
  await client.query('BEGIN ISOLATION LEVEL READ COMMITTED');
  try {
    await client.query('SELECT pg_advisory_xact_lock(hashtext($1))', [`framex ${schema}`]);
    // `IF NOT EXISTS` would need the right to make them, also where they are there.
    const found = await findSchema(client, schema);
    if (!found) await client.query(`CREATE SCHEMA ${schema}`);
    if (!found?.hasFormats)
      await client.query(
        `CREATE TABLE ${schema}.formats (part text PRIMARY KEY, format integer NOT NULL)`,
      );
    const outcome = await change();
    await client.query('COMMIT');
    return outcome;
  } catch (error) {
    await client.query('ROLLBACK');
    throw error;
  }
}
