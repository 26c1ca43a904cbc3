// A thread that runs one statement again and again. It loads nothing but `pg`.
import { setTimeout as sleep } from 'node:timers/promises';
import { workerData } from 'node:worker_threads';
import pg, { type PoolConfig } from 'pg';

const { config, statement, values, everyMs } = workerData as {
  config: PoolConfig;
  statement: string;
  values: unknown[];
  everyMs: number;
};

// The main thread reports what is wrong with the database.
const ignore = (): void => undefined;
const pool = new pg.Pool({ ...config, max: 1, query_timeout: 2 * everyMs }).on('error', ignore);

async function repeat(): Promise<never> {
  for (; ; await sleep(everyMs)) await pool.query(statement, values).catch(ignore);
}

void repeat();
