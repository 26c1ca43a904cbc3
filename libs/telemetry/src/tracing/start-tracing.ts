import { Logger } from '@nestjs/common';
import type { TracerProvider } from '@opentelemetry/api';
import { BootError, messageOf, waitAtMost } from '#common';
import { type FramexSettings, Settings } from '#config';
import {
  Dispatcher,
  FRAMEX_VERSION,
  Lifecycle,
  registeredOpenTelemetry,
  type Role,
  type Tracer,
  UPSTREAM_STATES_API,
} from '#core';
import { baggageCarrier } from './baggage-carrier.js';
import { CallTracer } from './call-tracer.js';

const INSTALL =
  'npm install @opentelemetry/api@1.9 @opentelemetry/sdk-trace-node@2 @opentelemetry/resources@2 @opentelemetry/exporter-trace-otlp-http@0.223';
const FLUSH_MS = 2000;

/** Traces through the SDK that `[tracing]` sets up, or through one that the app has registered. */
export async function startTracing(
  { values }: Settings,
  role: Role,
  dispatcher: Dispatcher,
  lifecycle: Lifecycle,
): Promise<Tracer | null> {
  if (role.inspecting) return null;
  const own =
    values.tracing.otlpUrl === undefined ||
    /^\s*true\s*$/i.test(process.env.OTEL_SDK_DISABLED ?? '')
      ? undefined
      : await setUpSdk(values, values.tracing.otlpUrl, lifecycle);
  const api = registeredOpenTelemetry();
  if (!api) return null;
  dispatcher.carriers.add('opentelemetry baggage', baggageCarrier(api));
  const tracer = new CallTracer(api, (own ?? api.trace).getTracer('framex', FRAMEX_VERSION));
  dispatcher.observers.push(
    (call, called) =>
      called.description.id !== UPSTREAM_STATES_API && tracer.traceCall(call, called),
  );
  return tracer;
}

async function setUpSdk(
  { tracing, server }: FramexSettings,
  url: string,
  lifecycle: Lifecycle,
): Promise<TracerProvider> {
  const [sdk, { detectResources, envDetector, resourceFromAttributes }, { OTLPTraceExporter }] =
    await Promise.all([
      import('@opentelemetry/sdk-trace-node'),
      import('@opentelemetry/resources'),
      import('@opentelemetry/exporter-trace-otlp-http'),
    ]).catch((error: unknown) => {
      throw new BootError(
        `tracing.otlp_url is set, but the OpenTelemetry SDK does not load (${messageOf(error).split('\n', 1).join('')}). Install it: ${INSTALL}`,
      );
    });
  if (typeof resourceFromAttributes !== 'function')
    throw new BootError(
      `tracing.otlp_url needs version 2 of the OpenTelemetry SDK. Install it: ${INSTALL}`,
    );

  const exporter = new OTLPTraceExporter({
    url: new URL(url).pathname === '/' ? new URL('/v1/traces', url).href : url,
  });
  let failing = false;
  const processor = new sdk.BatchSpanProcessor(
    {
      // The SDK would drop them without a word.
      export: (spans, done) =>
        exporter.export(spans, (result) => {
          if (result.error && !failing)
            new Logger('Tracing').warn(
              `Spans are being lost: ${new URL(url).origin} does not take them (${messageOf(result.error)}).`,
            );
          failing = result.error !== undefined;
          done(result);
        }),
      shutdown: () => exporter.shutdown(),
    },
    { scheduledDelayMillis: 1000 },
  );
  const provider = new sdk.NodeTracerProvider({
    // Later ones win: our own keys beat OTEL_SERVICE_NAME and OTEL_RESOURCE_ATTRIBUTES.
    resource: resourceFromAttributes({ 'service.name': server.title ?? 'framex' })
      .merge(detectResources({ detectors: [envDetector] }))
      .merge(
        resourceFromAttributes({
          'service.name': tracing.serviceName,
          'service.version': server.version,
          'process.pid': process.pid,
        }),
      ),
    sampler: new sdk.ParentBasedSampler({
      root: new sdk.TraceIdRatioBasedSampler(tracing.sampleRate),
    }),
    spanProcessors: [processor],
  });
  // Plugins' own spans then join ours.
  const isFirst = !registeredOpenTelemetry();
  if (isFirst) provider.register();
  lifecycle.attach('telemetry', {
    async stop() {
      await waitAtMost(FLUSH_MS, provider.shutdown());
      if (isFirst) registeredOpenTelemetry()?.trace.disable();
    },
  });
  return provider;
}
