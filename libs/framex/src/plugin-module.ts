import type { DynamicModule } from '@nestjs/common';
import { createPluginModule, type PluginDefinition } from '#core';
import { pluginBusProvider } from '#events';
import { createPluginControllers } from '#http';
import { pluginStoreProvider } from '#store';

/** A plugin's module, with what the libs above core add to it. */
export function pluginModule(definition: PluginDefinition, config?: object): DynamicModule {
  return createPluginModule(definition, {
    config,
    controllers: createPluginControllers(definition),
    providers: [pluginStoreProvider, pluginBusProvider],
  });
}
