export { FramexLogger } from './framex-logger.js';
export type { SentryHooks } from './start-sentry.js';
export { FramexTelemetryModule, SENTRY } from './telemetry.module.js';
