import { Module } from '@nestjs/common';
import { ApiCaller, ApiRegistry, APP, Dispatcher, JOBS } from '#core';
import { JobsFeature } from './jobs-feature.js';
import { PluginJobs } from './plugin-jobs.js';
import { ScopedJobs } from './scoped-jobs.js';

/** Jobs and durable events. */
@Module({
  providers: [
    JobsFeature,
    { provide: JOBS, useExisting: JobsFeature },
    {
      provide: PluginJobs,
      inject: [JobsFeature, ApiRegistry, Dispatcher],
      useFactory: (feature: JobsFeature, registry: ApiRegistry, dispatcher: Dispatcher) =>
        new ScopedJobs(feature, APP, new ApiCaller(registry, dispatcher)),
    },
  ],
  exports: [JobsFeature, JOBS, PluginJobs],
})
export class FramexJobsModule {}
