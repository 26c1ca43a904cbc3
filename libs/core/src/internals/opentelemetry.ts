import { createRequire } from 'node:module';
import type * as OpenTelemetry from '@opentelemetry/api';
import type { SpanIds } from '../call/trace.js';

export type OpenTelemetryApi = typeof OpenTelemetry;

/** Where every copy of the API keeps what an SDK has registered. Asking the API itself would load it. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');

/** The API, if an SDK has registered with it on this thread. */
export function registeredOpenTelemetry(): OpenTelemetryApi | undefined {
  if (!(Reflect.get(globalThis, REGISTRY) as { trace?: unknown } | undefined)?.trace)
    return undefined;
  return createRequire(import.meta.url)('@opentelemetry/api') as OpenTelemetryApi;
}

/** A context whose spans are children of one that is known by its ids alone. It keeps the active baggage. */
export function contextBelow(
  api: OpenTelemetryApi,
  span: SpanIds | undefined,
): OpenTelemetry.Context {
  const baggage = api.propagation.getActiveBaggage();
  const root = baggage ? api.propagation.setBaggage(api.ROOT_CONTEXT, baggage) : api.ROOT_CONTEXT;
  if (!span) return root;
  const { traceId, spanId, flags, tracestate } = span;
  const traceState = tracestate === undefined ? undefined : api.createTraceState(tracestate);
  return api.trace.setSpanContext(root, {
    traceId,
    spanId,
    traceFlags: Number.parseInt(flags, 16),
    traceState,
    isRemote: true,
  });
}
