import { resolve } from 'node:path';
import { Logger, Module } from '@nestjs/common';
import { BootError, messageOf } from '#common';
import { Settings } from '#config';
import {
  type Cluster,
  CLUSTER,
  Lifecycle,
  PLUGIN_CHOICES,
  PluginApiError,
  type PluginChoices,
  type Role,
  ROLE,
} from '#core';
import { LmdbBackend } from './lmdb-backend.js';
import { Records } from './records.js';
import { ScopedStore } from './scoped-store.js';

const SWEEP_MS = 3_600_000;
/** No plugin can have this name. */
const DISABLED_PLUGINS = { plugin: '$disabled' };

function createRecords(
  { values }: Settings,
  lifecycle: Lifecycle,
  role: Role,
  cluster?: Cluster,
): Records {
  const records = new Records(cluster?.store ?? new LmdbBackend(resolve(values.dataDir, 'store')));
  const sweep = async (): Promise<void> => {
    const scan = records.scan();
    while (!(await scan.next()).done);
  };
  let timer: NodeJS.Timeout | undefined;
  lifecycle.attach('store', {
    announce() {
      const report = (error: unknown): void =>
        new Logger('FrameX').warn(`Expired keys could not be swept: ${messageOf(error)}`);
      if (role.ingress) timer = setInterval(() => void sweep().catch(report), SWEEP_MS).unref();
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

/** The plugin store, in LMDB or in the cluster's JetStream. */
@Module({
  providers: [
    {
      provide: Records,
      inject: [Settings, Lifecycle, ROLE, { token: CLUSTER, optional: true }],
      useFactory: createRecords,
    },
    { provide: PLUGIN_CHOICES, inject: [Records], useFactory: createChoices },
  ],
  exports: [Records, PLUGIN_CHOICES],
})
export class FramexStoreModule {}
