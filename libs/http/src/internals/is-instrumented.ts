import { registeredOpenTelemetry } from '#core';

/** What the agents of Sentry, Datadog and Elastic leave behind. */
const GLOBALS = ['__SENTRY__', '_ddtrace', Symbol.for('ElasticAPMAgentInitialized')];
const PRELOADS = /(^|\s)(-r|--require|--import|--(experimental-)?loader)\b/;

/** Whether an agent may have patched Express or Nest, and so expects each request to pass through them. */
export function isInstrumented(): boolean {
  return (
    registeredOpenTelemetry() !== undefined ||
    GLOBALS.some((name) => name in globalThis) ||
    Object.keys(process.env).some((name) => /^(NEW_RELIC|INSTANA|DT)_/.test(name)) ||
    PRELOADS.test(process.env.NODE_OPTIONS ?? '')
  );
}
