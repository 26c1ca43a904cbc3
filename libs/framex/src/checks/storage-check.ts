import { Injectable } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { BootError } from '#common';
import { Lifecycle, pluginOfModule } from '#core';
import { JobsFeature, PluginJobs } from '#jobs';
import { explainBrokerStore, PluginStore } from '#store';
import { injectedIn } from '../internals/nest-decorators.js';

/** Fails the boot if something injects `PluginJobs` or `PluginStore`, and its data has no safe place. */
@Injectable()
export class StorageCheck {
  constructor(modules: ModulesContainer, lifecycle: Lifecycle, jobs: JobsFeature) {
    const injectorOf = (token: unknown): string | undefined => {
      const module = [...modules.values()].find((each) => injectedIn(each).includes(token));
      const plugin = module && pluginOfModule(module);
      return plugin ? `Plugin "${plugin.metadata.name}"` : module?.metatype.name;
    };
    lifecycle.attach('plugins', {
      prepare() {
        jobs.check(injectorOf(PluginJobs));
        const { role, settings } = lifecycle.host;
        // A backup must work whatever the settings lack.
        const user = !role.transient || role.checks ? injectorOf(PluginStore) : undefined;
        const problem = user && explainBrokerStore(user, settings, role);
        if (problem) throw new BootError(problem);
      },
    });
  }
}
