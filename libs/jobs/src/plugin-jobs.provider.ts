import type { Provider } from '@nestjs/common';
import { ApiCaller, PluginRuntime } from '#core';
import { JobsFeature } from './jobs-feature.js';
import { PluginJobs } from './plugin-jobs.js';
import { ScopedJobs } from './scoped-jobs.js';

/** Goes into each plugin's own module. */
export const pluginJobsProvider: Provider = {
  provide: PluginJobs,
  // Optional only so that, with no `forRoot`, the runtime's error is the one that is shown.
  inject: [{ token: JobsFeature, optional: true }, PluginRuntime],
  useFactory: (feature: JobsFeature, runtime: PluginRuntime) =>
    new ScopedJobs(
      feature,
      runtime.name,
      new ApiCaller(runtime.host.registry, runtime.host.dispatcher, runtime),
    ),
};
