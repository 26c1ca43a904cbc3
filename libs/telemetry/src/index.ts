export { FramexLogger } from './framex-logger.js';
export type { SentryHooks } from './start-sentry.js';
export { SENTRY, telemetryProviders } from './telemetry.providers.js';
