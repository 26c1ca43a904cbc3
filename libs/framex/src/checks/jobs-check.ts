import { Injectable } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Lifecycle, pluginOfModule } from '#core';
import { JobsFeature, PluginJobs } from '#jobs';
import { injectedIn } from '../internals/nest-decorators.js';

/** Tells the jobs at boot whether anything injects `PluginJobs`. */
@Injectable()
export class JobsCheck {
  constructor(modules: ModulesContainer, lifecycle: Lifecycle, jobs: JobsFeature) {
    lifecycle.attach('plugins', {
      prepare() {
        const module = [...modules.values()].find((each) => injectedIn(each).includes(PluginJobs));
        const plugin = module && pluginOfModule(module);
        jobs.check(plugin ? `Plugin "${plugin.metadata.name}"` : module?.metatype.name);
      },
    });
  }
}
