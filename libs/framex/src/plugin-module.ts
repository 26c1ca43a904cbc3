import type { DynamicModule } from '@nestjs/common';
import { createPluginModule, type PluginDefinition } from '#core';
import { pluginBusProvider } from '#events';
import { createPluginControllers } from '#http';
import { pluginStoreProvider } from '#store';

/** A plugin's module, with what the libs above core add to it. A copy, which serves nothing, has no controllers. */
export function pluginModule(
  definition: PluginDefinition,
  { config, isCopy }: { config?: object; isCopy?: boolean },
): DynamicModule {
  return createPluginModule(definition, {
    config,
    controllers: isCopy ? [] : createPluginControllers(definition),
    providers: [pluginStoreProvider, pluginBusProvider],
  });
}
