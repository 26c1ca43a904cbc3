import { resolve } from 'node:path';
import { commandsToMove, type FramexSettings, type Settings } from '#config';
import type { Cluster, Database } from '#core';
import { LmdbBackend } from './lmdb-backend.js';
import { PostgresBackend } from './postgres-backend.js';
import { Records } from './records.js';

export interface StorePlace {
  readonly records: Records;
  /** What makes `framex store` use it. */
  readonly flags: string;
}

/** Where this process could keep the store. It uses the first. */
export async function storePlacesOf(
  { dataDir }: FramexSettings,
  database?: Database,
  cluster?: Cluster,
): Promise<[StorePlace, ...StorePlace[]]> {
  const folder = resolve(dataDir, 'store');
  const not = database ? ' --no-database' : '';
  const places: [StorePlace, ...StorePlace[]] = [
    {
      records: new Records(new LmdbBackend(folder), folder),
      flags: `${not} --no-use-cluster`,
    },
  ];
  if (cluster?.store) {
    const { JetStreamBackend } = await import('./jetstream-backend.js');
    const records = new Records(new JetStreamBackend(cluster.store), 'JetStream');
    places.unshift({ records, flags: `${not} --use-cluster` });
  }
  if (database)
    places.unshift({
      records: new Records(
        new PostgresBackend(database),
        `the schema ${database.schema} of PostgreSQL`,
      ),
      flags: '',
    });
  return places;
}

/** A warning, if the settings have moved the store and its data has stayed behind. */
export async function findDataLeftBehind(
  [used, ...others]: [StorePlace, ...StorePlace[]],
  settings: Settings,
): Promise<string[]> {
  // What cannot be read is either not in use, or reported by its first use.
  const isUsed = ({ records }: StorePlace): Promise<boolean | undefined> =>
    records.isUsed().catch(() => undefined);
  if (!others.length || (await isUsed(used)) !== false) return [];
  for (const other of others) {
    const hasData = (await isUsed(other)) && !(await other.records.scan().next()).done;
    await other.records.close();
    if (hasData)
      return [
        `The plugin store in ${used.records.place} is empty, but ${other.records.place} has data. To move it, stop the service and run: ${commandsToMove(settings, other.flags, used.flags)}`,
      ];
  }
  return [];
}
