import type { PoolClient } from 'pg';
import { changeSchema, hasFormats } from './migrate.js';

// The name is a row of `formats` and has no table of its own, which an account that may only use the tables could not make.
const PREFIX = 'service ';

/** The service that a schema belongs to, if one has claimed it. */
export async function serviceOf(client: PoolClient, schema: string): Promise<string | undefined> {
  if (!(await hasFormats(client, schema))) return undefined;
  const { rows } = await client.query<{ part: string }>(
    `SELECT part FROM ${schema}.formats WHERE part LIKE $1`,
    [`${PREFIX}%`],
  );
  return rows[0]?.part.slice(PREFIX.length);
}

/** Gives a schema with no name this one. Returns the name that it then has. */
export async function claimSchema(
  client: PoolClient,
  schema: string,
  service: string,
): Promise<string> {
  const claim = async (): Promise<string> => {
    const rival = await serviceOf(client, schema);
    if (rival !== undefined) return rival;
    await client.query(`INSERT INTO ${schema}.formats VALUES ($1, 1)`, [PREFIX + service]);
    return service;
  };
  return (await serviceOf(client, schema)) ?? changeSchema(client, schema, claim);
}
