// A thread that runs one write again and again. It loads nothing of Nest.
import { setTimeout as sleep } from 'node:timers/promises';
import { parentPort, workerData } from 'node:worker_threads';
import { Connection } from './connection.js';
import { reasonOf } from './reason-of.js';

const RETRY_MS = 250;
const LEAST_STATEMENT_MS = 1000;

const { url, statement, values, everyMs } = workerData as {
  url: string;
  statement: string;
  values: unknown[];
  everyMs: number;
};

let connection: Connection | undefined;

/** Gives the reason if it fails. */
async function run(): Promise<string | undefined> {
  try {
    if (!connection?.isUsable) {
      connection?.close(); // It has broken while it was idle.
      connection = await Connection.open(url, Math.max(2 * everyMs, LEAST_STATEMENT_MS));
    }
    await connection.write(statement, values);
    return undefined;
  } catch (error) {
    if (!connection?.isUsable) connection?.close();
    return reasonOf(error);
  }
}

async function repeat(): Promise<never> {
  for (;;) {
    const problem = await run();
    parentPort?.postMessage(problem);
    await sleep(problem === undefined ? everyMs : Math.min(everyMs, RETRY_MS));
  }
}

void repeat();
