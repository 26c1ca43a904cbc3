import type { DynamicModule } from '@nestjs/common';
import { BootError } from '#common';
import { createPluginModule, definePlugin, type PluginDefinition, readModule } from '#core';
import { pluginBusProvider } from '#events';
import { createPluginControllers } from '#http';
import { pluginJobsProvider } from '#jobs';
import { pluginStoreProvider } from '#store';
import { extendModule } from './internals/extend-module.js';
import { isGlobalModule } from './internals/nest-decorators.js';

/** How much of a plugin a process has. A copy serves nothing. An absent plugin becomes one if a module here imports its own. */
export type Presence = 'whole' | 'copy' | 'absent';

/** What to import for a plugin. */
export function pluginModules(
  definition: PluginDefinition,
  presence: Presence,
  config?: object,
): DynamicModule[] {
  const moduleOf = (plugin: PluginDefinition): DynamicModule =>
    createPluginModule(plugin, {
      config,
      controllers: presence === 'whole' ? createPluginControllers(plugin) : [],
      providers: [pluginStoreProvider, pluginBusProvider, pluginJobsProvider],
    });
  if (!definition.wraps) return presence === 'absent' ? [] : [moduleOf(definition)];

  const { module, options } = definition.wraps;
  const isNeeded = presence !== 'absent' || isGlobalModule(module);
  const extending = extendModule(module, {
    owner: options.name,
    imports: [...(isNeeded ? [module] : []), ...(options.imports ?? [])],
    lists(actual, earlierOwner) {
      if (earlierOwner !== undefined)
        throw new BootError(
          `Plugins "${earlierOwner}" and "${options.name}" are both made of ${definition.type.name}. Call asPlugin() once for a module, and add its result once.`,
        );
      return moduleOf(actual === module ? definition : definePlugin(readModule(actual, options)));
    },
  });
  return [{ module: extending }];
}
