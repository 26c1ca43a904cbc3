export { JobArchive } from './job-archive.js';
export { errorForOperator } from './job-error.js';
export { type JobRecord, viewOf } from './job-record.js';
export { JobsFeature } from './jobs-feature.js';
export { FramexJobsModule } from './jobs.module.js';
export { pluginJobsProvider } from './plugin-jobs.provider.js';
export {
  type Job,
  type JobListOptions,
  type JobOptions,
  type JobState,
  PluginJobs,
} from './plugin-jobs.js';
export type { JobService } from './job-service.js';
