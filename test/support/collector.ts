import { buffer } from 'node:stream/consumers';
import { startServer } from './upstream.js';

/** Takes OTLP over HTTP, as JSON. */
export async function startCollector() {
  const spans: any[] = [];
  const valuesOf = (attributes) =>
    Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));
  const { url } = await startServer(async (request, response) => {
    const { resourceSpans } = JSON.parse((await buffer(request)).toString());
    for (const { resource, scopeSpans } of request.url === '/v1/traces' ? resourceSpans : [])
      for (const span of scopeSpans.flatMap((scope) => scope.spans))
        spans.push({ ...span, ...valuesOf(resource.attributes), ...valuesOf(span.attributes) });
    response.end('{}');
  });
  /** From the root down to the span of that name which has no child of that name. */
  const pathTo = (name: string) => {
    const path = [];
    const named = spans.filter((span) => span.name === name);
    for (
      let span = named.find(({ spanId }) => !named.some((other) => other.parentSpanId === spanId));
      span;
      span = spans.find(({ spanId }) => spanId === span.parentSpanId)
    )
      path.unshift(span);
    return path;
  };
  return {
    url,
    spans,
    pathTo,
    env: (more = {}) => ({
      TRACING: JSON.stringify({ otlp_url: url, service_name: 'shop', ...more }),
    }),
  };
}
