export type { FramexApplication } from './framex-application.js';
export { createApp } from './framex.factory.js';
export { launchModule } from './framex.module.js';
export { type Launch, launchProcessAs } from './launch.js';
export type { ApiMock } from './mocks.js';
export { explainInjectionError } from './internals/injection-error.js';
