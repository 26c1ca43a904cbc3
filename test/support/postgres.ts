import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { findProgram } from '../../scripts/system-programs.js';
import { postgresServer } from './postgres-server.js';
import { freePort } from './process.js';

export const POSTGRES = findProgram('postgres');
export const PGBOUNCER = findProgram('pgbouncer');

/** A server for this test alone. */
export async function startPostgres() {
  const server = await postgresServer(await freePort());
  onTestFinished(() => server.remove());
  return server.start();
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
