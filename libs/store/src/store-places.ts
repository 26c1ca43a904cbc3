import { resolve } from 'node:path';
import { commandsToMove, type FramexSettings, type Settings } from '#config';
import type { Cluster, Database, Role } from '#core';
import { LmdbBackend } from './lmdb-backend.js';
import { PostgresBackend } from './postgres-backend.js';
import { Records } from './records.js';

export interface StorePlace {
  readonly records: Records;
  /** What makes `framex store` use it. */
  readonly flags: string;
  /** What empties it, as advice. */
  readonly removal?: string;
}

/** Where this process could keep the store. It uses the first. */
export async function storePlacesOf(
  { dataDir, cluster: { namespace } }: FramexSettings,
  database?: Database,
  cluster?: Cluster,
): Promise<[StorePlace, ...StorePlace[]]> {
  const folder = resolve(dataDir, 'store');
  const not = database ? ' --no-database' : '';
  const places: [StorePlace, ...StorePlace[]] = [
    {
      records: new Records(new LmdbBackend(folder), folder),
      flags: `${not} --no-use-cluster`,
      removal: 'remove that folder',
    },
  ];
  if (cluster?.store) {
    const { JetStreamBackend } = await import('./jetstream-backend.js');
    const records = new Records(new JetStreamBackend(cluster.store), 'JetStream');
    places.unshift({
      records,
      flags: `${not} --use-cluster`,
      removal: `delete the bucket ${namespace}_store`,
    });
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

/** Why the service must not start, if the settings have moved the store and its data has stayed behind. */
export async function findDataLeftBehind(
  [used, ...others]: [StorePlace, ...StorePlace[]],
  settings: Settings,
): Promise<string | undefined> {
  if (!others.length || (await used.records.isUsed())) return undefined;
  for (const { records, flags, removal } of others) {
    // What cannot be read is not in use.
    const isUsed = await records.isUsed().catch(() => false);
    const hasData = isUsed && !(await records.scan().next()).done;
    await records.close();
    if (hasData)
      return `The plugin store in ${used.records.place} is empty, but ${records.place} has data. To start without it, ${removal}. To move it, run: ${commandsToMove(settings, flags, used.flags)}`;
  }
  return undefined;
}

/** Why `user` may not use the store, if that would be in a broker without the settings asking for it. */
export function explainBrokerStore(
  user: string,
  settings: Settings,
  role: Role,
): string | undefined {
  const { cluster, database } = settings.values;
  if (!role.isClustered || !cluster.servers.length || database?.url || cluster.storeInBroker)
    return undefined;
  return `${user} uses the store. With cluster.servers and no database it would be in JetStream, which can lose acknowledged writes at a power cut. Set database.url, and the next boot says how to move any data. To keep the store in JetStream, add to [cluster]: store_in_broker = true`;
}
