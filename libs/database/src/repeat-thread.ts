// A thread that runs one statement again and again. It loads nothing but `pg`.
import { setTimeout as sleep } from 'node:timers/promises';
import { parentPort, workerData } from 'node:worker_threads';
import pg, { type PoolConfig } from 'pg';

const { config, statement, values, everyMs } = workerData as {
  config: PoolConfig;
  statement: string;
  values: unknown[];
  everyMs: number;
};

// A connection that breaks while it is idle just leaves the pool.
const ignore = (): void => undefined;
const pool = new pg.Pool({ ...config, max: 1, query_timeout: 2 * everyMs }).on('error', ignore);

async function repeat(): Promise<never> {
  for (; ; await sleep(everyMs))
    parentPort?.postMessage(
      await pool
        .query(statement, values)
        .then(ignore, (error: Error) => error.message || error.name),
    );
}

void repeat();
