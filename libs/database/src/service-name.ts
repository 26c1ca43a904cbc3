import type { Connection } from './connection.js';
import { changeSchema, hasFormats } from './migrate.js';

// The name is a row of `formats` and has no table of its own, which an account that may only use the tables could not make.
const PREFIX = 'service ';

/** The service that a schema belongs to, if one has claimed it. */
export async function serviceOf(
  connection: Connection,
  schema: string,
): Promise<string | undefined> {
  if (!(await hasFormats(connection, schema))) return undefined;
  const rows = await connection.query<{ part: string }>(
    `SELECT part FROM ${schema}.formats WHERE part LIKE $1`,
    [`${PREFIX}%`],
  );
  return rows[0]?.part.slice(PREFIX.length);
}

/** Gives a schema with no name this one. Returns the name that it then has. */
export async function claimSchema(
  connection: Connection,
  schema: string,
  service: string,
): Promise<string> {
  const claim = async (): Promise<string> => {
    const rival = await serviceOf(connection, schema);
    if (rival !== undefined) return rival;
    await connection.query(`INSERT INTO ${schema}.formats VALUES ($1, 1)`, [PREFIX + service]);
    return service;
  };
  return (await serviceOf(connection, schema)) ?? changeSchema(connection, schema, claim);
}
