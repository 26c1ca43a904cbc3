import pg from 'pg';
import { onTestFinished } from 'vitest';
import { type Database, DATABASE } from '#core';
import { StoringPlugin } from '../fixtures/storing.js';
import { startApp } from './app.js';

export const codesOf = async (work: Promise<unknown>[]) =>
  (await Promise.allSettled(work)).map((outcome: any) => outcome.reason?.code ?? 'ok');

/** An app with these settings for its database. */
export async function open(settings: object) {
  const started = await startApp({ plugins: [StoringPlugin], settings: { database: settings } });
  const database: Database = started.app.get(DATABASE);
  return {
    ...started,
    database,
    store: started.app.get(StoringPlugin).store,
    readiness: async () => (await started.send('/ready')).body.message as string,
    /** Repeats a write, and gives the list that gets each outcome. */
    beat(everyMs: number, statement = 'UPDATE framex.formats SET format = format') {
      const outcomes: string[] = [];
      const report = (problem = 'ok') => void outcomes.push(problem);
      onTestFinished(database.repeat(statement, [], everyMs, report));
      return outcomes;
    },
  };
}

/** Locks the store's rows, and gives what unlocks them. */
export async function lockRows(url: string) {
  const client = new pg.Client(url).on('error', () => undefined);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query('BEGIN; SELECT FROM framex.store FOR UPDATE');
  return () => client.query('COMMIT');
}
