import type { Span } from '@opentelemetry/api';
import type { OpenTelemetryApi } from '#core';

/** What the instrumentation of `node:http` keeps in a request's context. It names its span by `route` when the reply ends. */
export interface ServerSpan {
  readonly span: Span;
  route?: string;
}

/** The key of `getRPCMetadata` in `@opentelemetry/core`, which the app need not have installed. */
const RPC_METADATA = Symbol.for('OpenTelemetry SDK Context Key RPC_METADATA');

/** The span that the app's own SDK has made for the request at hand. Under Express's instrumentation it is not the active one. */
export function serverSpanOf({
  context,
  trace,
  SpanKind,
}: OpenTelemetryApi): ServerSpan | undefined {
  const known = context.active().getValue(RPC_METADATA) as ServerSpan | undefined;
  if (known?.span) return known;
  const span = trace.getActiveSpan();
  return span?.isRecording() && Reflect.get(span, 'kind') === SpanKind.SERVER
    ? { span }
    : undefined;
}
