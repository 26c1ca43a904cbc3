import { buffer } from 'node:stream/consumers';
import { SpanKind, trace } from '@opentelemetry/api';
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-node';
import { OnRequest, Plugin, PluginApiService } from 'framex';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startApp } from '../support/app.js';
import { startCollector } from '../support/collector.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { fixture, freePort, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';
import { documentOf, startProxy, startServer, startUpstream } from '../support/upstream.js';

const [TRACE, CALLER] = ['a'.repeat(32), 'c'.repeat(16)];

const namesOf = (path: any[]) => [...new Set(path.map(({ name }) => name))];

for (const mode of ['local', 'cluster']) {
  describe.skipIf(mode === 'cluster' && !NATS)(`in ${mode} mode`, () => {
    const args = [
      '--load-plugins',
      fixture('users/plugins'),
      ...(mode === 'cluster' ? ['--use-cluster'] : []),
    ];

    test('one connected trace covers the ingress, two plugins and an upstream', async () => {
      const { spans, pathTo, env } = await startCollector();
      const far = pluginSource('far').replace("'/far')", "'/far', { apiPrefix: false })");
      const upstream = await startService(['--load-plugins', 'far'], {
        cwd: folderWith({ 'far.ts': far }),
        env: env({ service_name: 'far' }),
      });
      const service = await startService(
        [...args, '--load-builtin-plugins', 'proxy', '--enable-proxy'],
        {
          cwd: folderWith(),
          env: { ...env(), PLUGINS__PROXY__PROXY_URLS: `["${upstream.url}"]` },
        },
      );
      await service.data('/api/v1/front/try?name=blind', {
        headers: {
          traceparent: `00-${TRACE}-${CALLER}-01`,
          tracestate: 'vendor=1',
          'x-name': 'ada-lovelace',
        },
      });
      await service.stop('SIGTERM');
      await upstream.stop('SIGTERM');

      const path = pathTo('GET /far');
      expect(namesOf(path)).toEqual([
        'GET /api/v1/front/try',
        'GET /api/v1/back/blind',
        'GET /far',
      ]);
      expect(path.length).toBe(spans.filter(({ traceId }) => traceId === TRACE).length);
      expect([path[0], path.at(-1)]).toMatchObject([
        {
          parentSpanId: CALLER,
          kind: 2,
          'http.route': '/api/v1/front/try',
          'http.response.status_code': 200,
          'service.name': 'shop',
        },
        { traceId: TRACE, traceState: 'vendor=1', 'service.name': 'far' },
      ]);
      expect(new Set(path.map((span) => span['process.pid'])).size).toBe(
        mode === 'cluster' ? 4 : 2,
      );
      expect(JSON.stringify(spans)).not.toMatch(/ada-lovelace|name=blind/);
    });

    test('events, hooks, streams, threads and controllers have their parents, and the log has the trace', async () => {
      const { spans, pathTo, env } = await startCollector();
      const service = await startService(args, {
        cwd: folderWith(),
        env: { ...env(), LOG__JSON: 'true' },
      });
      await Promise.all([
        service.data('/api/v1/front/all'),
        service.send('/plugins/front/me'),
        service.send('/api/v1/front/far/7'),
        service.send('/ready'),
      ]);
      await service.stop('SIGTERM');

      const ALL = 'GET /api/v1/front/all';
      const children = {
        'event:watcher.WatcherPlugin.listen#0': [ALL],
        'GET /api/v1/back/events': [ALL],
        'hook:watcher.WatcherPlugin.hook#0': [ALL, 'GET /api/v1/back/all'],
        'remote Reader.read': [ALL, 'GET /api/v1/back/all'],
        'GET /api/v1/back/who': ['GET /plugins/front/me', 'mount:front'],
      };
      for (const [name, parents] of Object.entries(children))
        expect(namesOf(pathTo(name))).toEqual([...parents, name]);
      const servers = spans
        .filter(({ kind }) => kind === 2)
        .sort((a, b) => a.name.localeCompare(b.name));
      expect(servers.map((span) => [span['http.route'], span.status.code])).toEqual([
        ['/api/v1/front/all', 0],
        ['/api/v1/front/far/{id}', 2],
        ['/plugins/front/me', 0],
      ]);
      expect(service.seen.output).toContain(`"traceId":"${servers[0].traceId}"`);
    });
  });
}

test("the caller's sampled flag beats sample_rate, and goes upstream with its tracestate", async () => {
  const { spans, env } = await startCollector();
  const upstream = await startUpstream(documentOf(['GET /far']));
  const service = await startService(['--load-builtin-plugins', 'proxy', '--enable-proxy'], {
    cwd: folderWith(),
    env: { ...env({ sample_rate: 0 }), PLUGINS__PROXY__PROXY_URLS: `["${upstream.url}"]` },
  });
  for (const traceparent of [
    'broken',
    `00-${'b'.repeat(32)}-${CALLER}-00`,
    `7f-${TRACE}-${CALLER}-01-more`,
  ])
    await service.send('/far', { headers: { traceparent, tracestate: 'vendor=1' } });
  await service.stop('SIGTERM');
  expect(new Set(spans.map(({ traceId }) => traceId))).toEqual(new Set([TRACE]));
  expect(
    upstream.state.requests.map(({ headers }) => [headers.traceparent, headers.tracestate]),
  ).toEqual([
    [expect.stringMatching(/^00-\w{32}-\w{16}-0[02]$/), undefined],
    [expect.stringMatching(/^00-b{32}-\w{16}-00$/), 'vendor=1'],
    [`00-${TRACE}-${spans.find(({ kind }) => kind === 3).spanId}-01`, 'vendor=1'],
  ]);
});

test('a collector that is down costs one warning, and no request', async () => {
  const service = await startService(['--load-builtin-plugins', 'echo'], {
    cwd: folderWith(),
    env: {
      TRACING__OTLP_URL: `http://127.0.0.1:${await freePort()}`,
      OTEL_EXPORTER_OTLP_TIMEOUT: '200',
    },
  });
  expect(await service.data('/api/v1/echo?message=a')).toBe('a');
  await service.waitFor(/Spans are being lost/);
  expect([
    await service.data('/api/v1/echo?message=b'),
    await service.stop('SIGTERM'),
    service.seen.output.match(/being lost/g)?.length,
  ]).toEqual(['b', 0, 1]);
});

test('with no SDK, tracestate and the flag still follow a call by name', async () => {
  const upstream = await startUpstream(documentOf(['GET /far']));
  const { api, send } = await startProxy({ proxyUrls: [upstream.url] });
  api.register({ path: '/near' }, () => api.callPluginApi('/far'));
  await send('/api/v1/near', {
    headers: { traceparent: `00-${TRACE}-${CALLER}-00`, tracestate: 'a=1,b=2' },
  });
  expect(upstream.state.requests[0].headers).toMatchObject({
    traceparent: `00-${TRACE}-${CALLER}-00`,
    tracestate: 'a=1,b=2',
  });
});

test("with an SDK of the app's own, its spans and ours nest, and its server span gets the route", async () => {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  onTestFinished(() => trace.disable());
  const tracer = trace.getTracer('app');
  @Plugin({ name: 'own', version: '1', requiredRemoteApis: ['/api/v1/inner'] })
  class OwnPlugin {
    constructor(private readonly api: PluginApiService) {}
    @OnRequest('/outer/{id}') outer() {
      return tracer.startActiveSpan('business', (span) =>
        this.api.callPluginApi('/api/v1/inner').finally(() => span.end()),
      );
    }
    @OnRequest('/inner') inner() {
      tracer.startSpan('query').end();
    }
  }
  const { app } = await startApp({ plugins: [OwnPlugin] });
  // As the instrumentation of `node:http` does.
  const { url } = await startServer((request, response) =>
    tracer.startActiveSpan('GET', { kind: SpanKind.SERVER }, (span) =>
      app.getHttpAdapter().getInstance()(
        request,
        response.on('close', () => span.end()),
      ),
    ),
  );
  await (await fetch(`${url}/api/v1/outer/1`)).text();

  await expect.poll(() => exporter.getFinishedSpans().length).toBe(5);
  const spans = exporter.getFinishedSpans();
  expect(spans.map(({ name }) => name)).toEqual([
    'query',
    'GET /api/v1/inner',
    'business',
    'GET /api/v1/outer/{id}',
    'GET /api/v1/outer/{id}',
  ]);
  expect(spans.map((span) => span.parentSpanContext?.spanId)).toEqual([
    ...spans.slice(1).map((span) => span.spanContext().spanId),
    undefined,
  ]);
  expect(spans[4].attributes['http.route']).toBe('/api/v1/outer/{id}');
});

test('Sentry reports a thrown value that is no Error once, and sends no span that the caller did not sample', async () => {
  const bodies: string[] = [];
  const receiver = await startServer(async (request, response) =>
    response.end(String(bodies.push((await buffer(request)).toString()))),
  );
  const cwd = folderWith({
    'odd.ts': pluginSource('odd', {
      members:
        "@framex.OnRequest('/text') text() { throw 'plain text'; } @framex.OnRequest('/none') none() { throw undefined; }",
    }),
  });
  const sentry = {
    enable: true,
    dsn: `${receiver.url.replace('//', '//public@')}/1`,
    env: 'test',
    lifecycle: 'trace',
  };
  const service = await startService(['--load-plugins', 'odd'], {
    cwd,
    env: { SENTRY: JSON.stringify(sentry) },
  });
  for (const path of ['text', 'none', 'odd'])
    await service.send(`/api/v1/${path}`, {
      headers: { traceparent: `00-${TRACE}-${CALLER}-0${Number(path === 'odd')}` },
    });
  await service.stop('SIGTERM');

  const items = bodies.flatMap((body) => body.trim().split('\n')).map((line) => JSON.parse(line));
  expect(items.flatMap(({ exception }) => exception?.values[0].value ?? []).sort()).toEqual([
    expect.stringContaining('Nothing was thrown'),
    'plain text',
  ]);
  expect(items.flatMap((item) => item.items ?? []).map(({ name }) => name)).toEqual([
    'GET /api/v1/odd',
  ]);
});
