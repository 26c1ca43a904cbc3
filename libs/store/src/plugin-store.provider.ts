import type { Provider } from '@nestjs/common';
import { PluginRuntime } from '#core';
import { PluginStore } from './plugin-store.js';
import { Records } from './records.js';
import { ScopedStore } from './scoped-store.js';

/** Goes into each plugin's own module. */
export const pluginStoreProvider: Provider = {
  provide: PluginStore,
  // Optional only so that, with no `forRoot`, the runtime's error is the one that is shown.
  inject: [{ token: Records, optional: true }, PluginRuntime],
  useFactory: (records: Records, { name }: PluginRuntime) =>
    new ScopedStore(records, { plugin: name }),
};
