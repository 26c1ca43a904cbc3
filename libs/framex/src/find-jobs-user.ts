import type { ModulesContainer } from '@nestjs/core';
import { pluginOfModule } from '#core';
import { PluginJobs } from '#jobs';
import { injectedIn } from './internals/nest-decorators.js';

/** The first plugin or module that injects `PluginJobs`, as a message names it. */
export function findJobsUser(modules: ModulesContainer): string | undefined {
  const module = [...modules.values()].find((each) => injectedIn(each).includes(PluginJobs));
  const plugin = module && pluginOfModule(module);
  return plugin ? `Plugin "${plugin.metadata.name}"` : module?.metatype.name;
}
