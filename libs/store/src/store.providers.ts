import { resolve } from 'node:path';
import { Logger, type Provider } from '@nestjs/common';
import { BootError, messageOf, Settings } from '#config';
import {
  CLUSTER,
  type Cluster,
  Lifecycle,
  PLUGIN_CHOICES,
  PluginApiError,
  type PluginChoices,
  PluginRuntime,
  ROLE,
  type Role,
} from '#core';
import { LmdbBackend } from './lmdb-backend.js';
import { PluginStore } from './plugin-store.js';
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
  lifecycle.attach({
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

export const storeProviders: Provider[] = [
  {
    provide: Records,
    inject: [Settings, Lifecycle, ROLE, { token: CLUSTER, optional: true }],
    useFactory: createRecords,
  },
  { provide: PLUGIN_CHOICES, inject: [Records], useFactory: createChoices },
];

export const pluginStoreProvider: Provider = {
  provide: PluginStore,
  // Optional only so that, with no `forRoot`, the runtime's error is the one that is shown.
  inject: [{ token: Records, optional: true }, PluginRuntime],
  useFactory: (records: Records, { name }: PluginRuntime) =>
    new ScopedStore(records, { plugin: name }),
};
