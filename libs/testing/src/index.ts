// What `import … from 'framex/testing'` gives.
export type { ApiMock } from '#framex';
export { asUser } from './as-user.js';
export { type Cassette, useCassette } from './cassette/use-cassette.js';
export {
  createTestApp,
  FramexTestingModule,
  type TestingOptions,
} from './framex-testing.module.js';
export { readEvents } from './read-events.js';
export { runJobs } from './run-jobs.js';
export { storeOf } from './store-of.js';
