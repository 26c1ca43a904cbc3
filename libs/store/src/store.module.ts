import { Logger, Module } from '@nestjs/common';
import { BootError, messageOf } from '#common';
import { Settings } from '#config';
import {
  type Cluster,
  CLUSTER,
  type Database,
  DATABASE,
  Lifecycle,
  PLUGIN_CHOICES,
  PluginApiError,
  type PluginChoices,
  type Role,
  ROLE,
  TICK_LEASES,
  type TickLeases,
} from '#core';
import { PostgresTickLeases } from './postgres-tick-leases.js';
import { Records } from './records.js';
import { ScopedStore } from './scoped-store.js';
import { explainBrokerStore, findDataLeftBehind, storePlacesOf } from './store-places.js';

const SWEEP_MS = 3_600_000;
/** No plugin can have this name. */
const DISABLED_PLUGINS = { plugin: '$disabled' };

async function createRecords(
  settings: Settings,
  lifecycle: Lifecycle,
  role: Role,
  database?: Database,
  cluster?: Cluster,
): Promise<Records> {
  const places = await storePlacesOf(settings.values, database, cluster);
  const [{ records }] = places;
  let leftBehind: Promise<string | undefined> | undefined;
  const findLeftBehind = (): Promise<string | undefined> =>
    (leftBehind ??= findDataLeftBehind(places, settings).catch(() => (leftBehind = undefined)));
  // A write can come before the boot's checks, and would make an empty store look like the one in use.
  records.checkWriter = async (plugin) => {
    const isChoice = plugin === DISABLED_PLUGINS.plugin;
    const problem =
      (await findLeftBehind()) ??
      (isChoice ? undefined : explainBrokerStore(`Plugin "${plugin}"`, settings, role));
    if (problem) throw new BootError(problem);
  };
  let timer: NodeJS.Timeout | undefined;
  lifecycle.attach('store', {
    async beforeStart() {
      // A replica's ingress has looked already.
      const problem = role.replicaOf === undefined && (await findLeftBehind());
      if (problem) throw new BootError(problem);
    },
    announce() {
      const report = (error: unknown): void =>
        new Logger('FrameX').warn(`Expired keys could not be swept: ${messageOf(error)}`);
      if (role.ingress)
        timer = setInterval(() => void records.removeExpired().catch(report), SWEEP_MS).unref();
    },
    stop() {
      clearInterval(timer);
      return records.close();
    },
  });
  return records;
}

function createChoices(records: Records): PluginChoices {
  const store = new ScopedStore(records, DISABLED_PLUGINS);
  return {
    async load() {
      try {
        return (await store.list()).map(({ key }) => key);
      } catch (error) {
        throw error instanceof PluginApiError ? new BootError(error.message) : error;
      }
    },
    save: async (plugin, disabled) =>
      void (await (disabled ? store.set(plugin, true) : store.delete(plugin))),
  };
}

function createTickLeases(lifecycle: Lifecycle, database?: Database): TickLeases | null {
  if (!database) return null;
  const leases = new PostgresTickLeases(database);
  lifecycle.attach('store', leases);
  return leases;
}

/** The plugin store, in PostgreSQL, the cluster's JetStream or LMDB. */
@Module({
  providers: [
    {
      provide: Records,
      inject: [
        Settings,
        Lifecycle,
        ROLE,
        { token: DATABASE, optional: true },
        { token: CLUSTER, optional: true },
      ],
      useFactory: createRecords,
    },
    { provide: PLUGIN_CHOICES, inject: [Records], useFactory: createChoices },
    {
      provide: TICK_LEASES,
      inject: [Lifecycle, { token: DATABASE, optional: true }],
      useFactory: createTickLeases,
    },
  ],
  exports: [Records, PLUGIN_CHOICES, TICK_LEASES],
})
export class FramexStoreModule {}
