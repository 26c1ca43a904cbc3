import type * as SentrySdk from '@sentry/node';
import { BootError } from '#common';
import { type FramexSettings, maskText } from '#config';
import {
  type Api,
  Call,
  type Dispatcher,
  faultOf,
  FRAMEX_VERSION,
  HEALTH_PATHS,
  isSampled,
  type Lifecycle,
  PluginApiError,
  type RequestObserver,
  type Role,
  traitsOf,
} from '#core';
import type { LogEntry } from './format-line.js';

export interface SentryHooks {
  readonly observeRequest: RequestObserver;
  /** For an error that nobody caught, whatever its status. */
  readonly reportStray: (error: unknown) => void;
  readonly log?: (entry: LogEntry) => void;
}

/**
 * Reports through the SDK, with none of its automatic instrumentation: that records headers, URLs
 * and local variables, and keys would go with them.
 */
export async function startSentry(
  settings: FramexSettings,
  role: Role,
  dispatcher: Dispatcher,
  lifecycle: Lifecycle,
): Promise<SentryHooks | undefined> {
  const { enable, dsn, env, debug, ignoreErrors, lifecycle: style, enableLogs } = settings.sentry;
  if (!enable || !dsn || !env || role.inspecting) return undefined;
  const sentry = await import('@sentry/node').catch(() => {
    throw new BootError(
      'sentry.enable is set, but the Sentry SDK is not installed. Install it: npm install @sentry/node',
    );
  });

  const traces = style === 'trace';
  sentry.init({
    dsn,
    debug,
    environment: `${env}_${role.mode}`,
    release: settings.server.version || FRAMEX_VERSION,
    tracesSampleRate: traces ? 1 : undefined,
    defaultIntegrations: false,
    integrations: [sentry.linkedErrorsIntegration(), sentry.onUncaughtExceptionIntegration()],
    beforeSend: withSecretsMasked,
  });
  lifecycle.attach('telemetry', { stop: () => sentry.flush(2000) });

  // An error passes through each call above it. One that is no object is known only within its request.
  const reported = new WeakSet<object>();
  const reportedValues = new WeakMap<object, Set<unknown>>();
  const report = (error: unknown, call: Call, tags: Record<string, string>): void => {
    let cause = error;
    while (cause instanceof PluginApiError && cause.cause !== undefined) cause = cause.cause;
    if (cause === undefined || call.reason) return;
    const seen =
      cause instanceof Object ? reported : (reportedValues.get(call.trace.root) ?? new Set());
    if (seen.has(cause as object)) return;
    seen.add(cause as object);
    if (seen instanceof Set) reportedValues.set(call.trace.root, seen);
    // Python's setting lists exception classes; Sentry's own lists parts of messages.
    const { hidden, message, relayed } = faultOf(cause);
    if (
      !hidden ||
      relayed ||
      ignoreErrors.some(
        (name) =>
          name.split('.').at(-1) === (Object(cause) as object).constructor?.name ||
          message.includes(name),
      )
    )
      return;
    const trace = {
      trace_id: call.trace.traceId,
      span_id: call.trace.context.traceparent.split('-')[2] ?? '',
    };
    sentry.captureException(cause, {
      tags: { ...tags, request_id: call.trace.requestId },
      contexts: { trace },
    });
  };

  dispatcher.observers.push((call, api) => {
    const { id, plugin } = api.description;
    // A replica reports its own.
    if (api.origin === 'cluster' || !traitsOf(api.description).isObserved) return;
    if (traces) trace(sentry, call, api);
    call.onEnd((error) => report(error, call, { api: id, plugin }));
  });

  return {
    observeRequest({ error, call, path }) {
      if (!(HEALTH_PATHS as readonly string[]).includes(path)) report(error, call, {});
    },
    reportStray(error) {
      const call = Call.current();
      sentry.captureException(error, {
        tags: { plugin: call?.api?.description.plugin, request_id: call?.trace.requestId },
      });
    },
    log: enableLogs
      ? ({ level, message, context, requestId }) => {
          if (context !== 'HTTP')
            sentry.logger[level](maskText(message), { context, request_id: requestId });
        }
      : undefined,
  };
}

function withSecretsMasked(event: SentrySdk.ErrorEvent): SentrySdk.ErrorEvent {
  for (const exception of event.exception?.values ?? [])
    exception.value &&= maskText(exception.value);
  // Of a thrown object that is no `Error`, `extra` has every field.
  return { ...event, message: event.message && maskText(event.message), extra: undefined };
}

/** Sentry's own spans. Where OpenTelemetry traces too, a call's trace has a `scope`, and that one's span. */
const spanIds = new WeakMap<Call, string>();

function trace(sentry: typeof SentrySdk, call: Call, { description }: Api): void {
  const { traceId, nearestSpan, root, scope } = call.trace;
  const { flags = '01', tracestate } = nearestSpan ?? {};
  if (!isSampled({ flags })) return;
  const parentSpanId =
    (call.parent && spanIds.get(call.parent)) ?? (scope ? root.parent : nearestSpan)?.spanId;
  const span = sentry.withScope((own) => {
    own.setPropagationContext({
      traceId,
      parentSpanId,
      sampled: true,
      sampleRand: Math.random(),
    });
    return sentry.startInactiveSpan({
      name: description.id,
      op: 'framex.call',
      attributes: { plugin: description.plugin, request_id: call.trace.requestId },
    });
  });
  const { spanId } = span.spanContext();
  spanIds.set(call, spanId);
  if (!scope) call.trace = call.trace.under({ traceId, spanId, flags, tracestate });
  call.onEnd((error) => {
    sentry.setHttpStatus(span, error ? faultOf(error).status : 200);
    span.end();
  });
}
