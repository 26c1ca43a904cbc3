import { trace } from '@opentelemetry/api';
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { expect, test } from 'vitest';
import { registeredOpenTelemetry } from './opentelemetry.js';

test('an SDK registers under the global key that FrameX looks at', () => {
  const before = registeredOpenTelemetry();
  new NodeTracerProvider().register();
  const isRecording = registeredOpenTelemetry()
    ?.trace.getTracer('test')
    .startSpan('a')
    .isRecording();
  trace.disable();
  expect([before, isRecording, registeredOpenTelemetry()]).toEqual([undefined, true, undefined]);
});
