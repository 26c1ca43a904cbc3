import * as api from '@opentelemetry/api';
import { core } from '@opentelemetry/sdk-node';
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { expect, onTestFinished, test } from 'vitest';
import { serverSpanOf } from './server-span.js';

test("the SDK keeps a request's span under the key that FrameX looks at", () => {
  new NodeTracerProvider().register();
  onTestFinished(() => api.trace.disable());
  const metadata = { type: core.RPCType.HTTP, span: api.trace.getTracer('test').startSpan('GET') };
  const context = core.setRPCMetadata(api.ROOT_CONTEXT, metadata);
  expect(api.context.with(context, () => serverSpanOf(api))).toBe(metadata);
  expect(serverSpanOf(api)).toBeUndefined();
});
