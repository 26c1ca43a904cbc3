export { createApp, type FramexApplication } from './framex.factory.js';
export { launchModule } from './framex.module.js';
export type { Launch } from './launch.js';
