import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { findProgram } from '../../scripts/system-programs.js';
import { postgresPooler } from './postgres-pooler.js';
import { postgresServer } from './postgres-server.js';
import { freePort } from './process.js';

export const POSTGRES = findProgram('postgres');
export const PGBOUNCER = findProgram('pgbouncer');

/** A server for this test alone. Given a primary, it is a standby of that. */
export async function startPostgres(primary?: { port: number }) {
  const server = await postgresServer(await freePort(), primary);
  onTestFinished(() => server.remove());
  return server.start();
}

/** A PgBouncer for this test alone, before the server at that port. */
export async function startPooler(port: number, settings = {}) {
  const pooler = await postgresPooler(port, settings);
  onTestFinished(() => pooler.remove());
  return pooler;
}

/** A server for all tests of a file, which each make a database of their own. */
export function sharedPostgres() {
  const server = {} as Awaited<ReturnType<typeof postgresServer>>;
  beforeAll(async () => {
    if (POSTGRES) await Object.assign(server, await postgresServer(await freePort())).start();
  });
  afterAll(() => server.remove?.());
  return server;
}
