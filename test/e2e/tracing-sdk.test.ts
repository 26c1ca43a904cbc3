// With the real SDK, its instrumentations and its hook for ES modules.
import { describe, expect, test } from 'vitest';
import { startCollector } from '../support/collector.js';
import { folderWith } from '../support/folder.js';
import { fixture, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';
import { documentOf, startUpstream } from '../support/upstream.js';

const SERVER = 2;
const FILES = {
  'shop.ts': `import { NotFoundException } from '@nestjs/common';
import { OnRequest, Plugin, PluginApiService } from 'framex';
import { type Price, triple } from './work.js';
export * from './more/index.js';
@Plugin({ name: 'shop', version: '1', optionalRemoteApis: ['/far'] })
export class Shop {
  constructor(private readonly api: PluginApiService) {}
  @OnRequest('/near/{id}') async near(): Promise<Price> { await this.api.callPluginApi('/far'); return triple.remote(2); }
  @OnRequest('/broken') broken() { throw new RangeError('out of tea'); }
  @OnRequest('/absent') absent() { throw new NotFoundException(); }
}`,
  'work.ts': `import { remote } from 'framex';
export type Price = number;
export const triple = remote((x: Price) => x * 3);`,
  'more/index.ts': `import { OnRequest, Plugin } from 'framex';
@Plugin({ name: 'more', version: '1' }) export class More { @OnRequest('/more') more(): string { return 'more'; } }`,
};
const traceOf = (digit: string) => digit.repeat(32);
const tracedAs = (digit: string) => ({
  headers: { traceparent: `00-${traceOf(digit)}-${'c'.repeat(16)}-01`, tracestate: 'vendor=1' },
});

const MODES = ['--no-use-cluster', ...(NATS ? ['--use-cluster'] : [])];
describe.each(MODES)('%s', (mode) => {
  test.each(['its own SDK', '[tracing]'])(
    'with %s, a request has one server span that tells its route and failure, and an upstream one parent',
    async (sdk) => {
      const collector = await startCollector();
      const upstream = await startUpstream(documentOf(['GET /far']));
      const own = {
        NODE_OPTIONS: `--import "${fixture('otel.js')}"`,
        OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
      };
      const { data, status } = await startService(
        [mode, '--load-plugins', 'shop', '--load-builtin-plugins', 'proxy', '--enable-proxy'],
        {
          cwd: folderWith(FILES),
          env: {
            ...(sdk === '[tracing]' ? collector.env() : own),
            PLUGINS__PROXY__PROXY_URLS: `["${upstream.url}"]`,
          },
        },
      );
      expect([
        await data('/api/v1/near/7', tracedAs('1')),
        await status('/far', tracedAs('2')),
        await status('/api/v1/broken', tracedAs('3')),
        await status('/api/v1/absent', tracedAs('4')),
        await data('/api/v1/more', tracedAs('5')),
      ]).toEqual([6, 200, 500, 404, 'more']);

      const spansOf = (digit) =>
        collector.spans.filter(({ traceId }) => traceId === traceOf(digit));
      const serversOf = (digit) =>
        spansOf(digit)
          .filter(({ kind }) => kind === SERVER)
          .map((span) => [
            span.name,
            span['http.route'],
            span['error.type'],
            span.events.map(({ name }) => name),
          ]);
      await expect
        .poll(() => ['1', '2', '3', '4'].map(serversOf))
        .toEqual([
          [['GET /api/v1/near/{id}', '/api/v1/near/{id}', undefined, []]],
          [['GET /far', '/far', undefined, []]],
          [
            [
              'GET /api/v1/broken',
              '/api/v1/broken',
              expect.toBeOneOf(['INTERNAL_SERVER_ERROR', '500']),
              ['exception'],
            ],
          ],
          [['GET /api/v1/absent', '/api/v1/absent', undefined, []]],
        ]);
      expect(JSON.stringify(spansOf('3').find(({ kind }) => kind === SERVER).events)).toContain(
        'RangeError: out of tea',
      );

      // By name, and relayed. Each names a span from which a line of parents leads to the client's.
      expect(upstream.state.requests).toHaveLength(2);
      for (const [index, { headers }] of upstream.state.requests.entries()) {
        const [, traceId, spanId] = /^00-(\w{32})-(\w{16})-01$/.exec(headers.traceparent) ?? [];
        expect([traceId, headers.tracestate]).toEqual([traceOf(`${index + 1}`), 'vendor=1']);
        const rootOf = (id) => {
          const span = collector.spans.find((each) => each.spanId === id);
          return span ? rootOf(span.parentSpanId) : id;
        };
        await expect.poll(() => rootOf(spanId)).toBe('c'.repeat(16));
      }
    },
    120_000,
  );
});

test.each([
  [
    { OTEL_SERVICE_NAME: 'env', OTEL_RESOURCE_ATTRIBUTES: 'team=tea,service.version=1' },
    { service_name: undefined },
    [['env', 'tea', '1']],
  ],
  [
    {
      OTEL_SERVICE_NAME: 'env',
      OTEL_RESOURCE_ATTRIBUTES: 'service.version=1',
      SERVER__VERSION: '2',
    },
    {},
    [['shop', undefined, '2']],
  ],
  [{ OTEL_SDK_DISABLED: 'true' }, {}, []],
])('[tracing] honours %j, below its own keys', async (variables, keys, expected) => {
  const { spans, env } = await startCollector();
  const service = await startService(['--load-builtin-plugins', 'echo'], {
    cwd: folderWith(),
    env: { ...env(keys), ...variables },
  });
  await service.data('/api/v1/echo?message=a');
  await service.stop('SIGTERM');
  expect(
    spans
      .filter(({ kind }) => kind === SERVER)
      .map((span) => [span['service.name'], span.team, span['service.version']]),
  ).toEqual(expected);
});
