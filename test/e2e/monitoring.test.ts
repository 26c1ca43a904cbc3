import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { clientOf } from '../support/client.js';
import { folderWith } from '../support/folder.js';
import { fixture, framex, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';
import { startServer } from '../support/upstream.js';

const start = (env: object, args: string[] = []) =>
  startService(['--load-plugins', fixture('shop'), ...args], {
    cwd: folderWith(),
    env: { ...env },
  });
const TRACE = 'ab'.repeat(16);
const tracing = {
  headers: {
    'x-request-id': 'r-1',
    traceparent: `00-${TRACE}-${'c'.repeat(16)}-01`,
    authorization: 'top-secret-key',
  },
};

async function logOf(env: object, paths: string[], args?: string[]) {
  const service = await start(env, args);
  for (const path of paths) await service.send(path, tracing);
  await service.stop('SIGTERM');
  await service.closed;
  return service.seen.output;
}

describe('logs', () => {
  test('have a line per request with its id, no query and no key, less what is excluded', async () => {
    const log = await logOf({ SERVER__EXCLUDED_LOG_PATHS: '["/api/v1/acc*"]' }, [
      '/api/v1/add?a=1&token=in-query',
      '/ping',
      '/health',
      '/api/v1/account',
    ]);
    expect(log.split('\n').filter((line) => line.includes('[HTTP]'))).toEqual([
      expect.stringMatching(
        /^\d\d:\d\d:\d\d INFO {2}\[HTTP\] GET \/api\/v1\/add 200 [\d.]+ms request=r-1$/,
      ),
    ]);
    expect(log).not.toMatch(/secret|in-query|RouterExplorer/);
  });

  test('follow log.access, log.simple_log and log.level', async () => {
    const long = await logOf({ LOG__ACCESS: 'false', LOG__SIMPLE_LOG: 'false' }, [
      '/api/v1/add?a=1',
    ]);
    expect([long.includes('[HTTP]'), long]).toEqual([
      false,
      expect.stringMatching(
        new RegExp(`Z \\d+ INFO {2}\\[provider\\] adding request=r-1 trace=${TRACE}`),
      ),
    ]);
    expect(
      (
        await framex(['call', '/api/v1/add', '--a', '1', '--load-plugins', fixture('shop')], {
          cwd: folderWith(),
          env: { LOG__LEVEL: 'WARNING' },
        })
      ).output,
    ).toBe('11\n');
  });
});

for (const mode of ['local', 'cluster']) {
  describe.skipIf(mode === 'cluster' && !NATS)(`in ${mode} mode`, () => {
    const args = mode === 'cluster' ? ['--use-cluster'] : ['--dashboard'];

    test('with log.json every line is JSON, and the ids follow a call across plugins and threads', async () => {
      const log = await logOf(
        { LOG__JSON: 'true' },
        ['/api/v1/caller/uncaught?name=/api/v1/boom', '/api/v1/tasks/speak'],
        args,
      );
      const entries = log
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line))
        .filter(({ requestId, traceId }) => requestId === 'r-1' && traceId === TRACE);
      expect(entries).toEqual(
        expect.arrayContaining([
          expect.objectContaining({
            level: 'error',
            msg: expect.stringContaining('secret detail'),
            stack: expect.stringContaining('provider.ts'),
          }),
          expect.objectContaining({
            context: 'HTTP',
            method: 'GET',
            path: '/api/v1/tasks/speak',
            status: 200,
          }),
          expect.objectContaining({ context: 'thread', msg: 'said on a thread' }),
        ]),
      );
    });

    test('Sentry gets an error once, a span per call and logs, and no key or health route', async () => {
      const bodies: string[] = [];
      const receiver = await startServer(async (request, response) => {
        const bytes = await buffer(request);
        bodies.push((request.headers['content-encoding'] ? gunzipSync(bytes) : bytes).toString());
        response.end('{}');
      });
      const sentry = {
        enable: true,
        dsn: `${receiver.url.replace('//', '//public@')}/1`,
        env: 'test',
        lifecycle: 'trace',
        enable_logs: true,
      };
      await logOf(
        { SENTRY: JSON.stringify(sentry) },
        [
          '/health',
          '/ready',
          '/api/v1/missing',
          '/api/v1/add?a=1',
          '/api/v1/caller/uncaught?name=/api/v1/boom',
        ],
        args,
      );

      const items = bodies
        .flatMap((body) => body.trim().split('\n'))
        .map((line) => JSON.parse(line));
      expect(items.filter((item) => item.exception)).toMatchObject([
        {
          environment: `test_${mode}`,
          exception: { values: [{ value: 'secret detail' }] },
          tags: { api: 'GET /api/v1/boom', request_id: 'r-1' },
          contexts: { trace: { trace_id: TRACE } },
        },
      ]);
      const sent = items.flatMap((item) => item.items ?? []);
      const [outer, inner] = ['GET /api/v1/caller/uncaught', 'GET /api/v1/boom'].map((name) =>
        sent.find((span) => span.name === name),
      );
      expect([outer, inner]).toMatchObject([
        { trace_id: TRACE, parent_span_id: 'c'.repeat(16) },
        { trace_id: TRACE, parent_span_id: outer.span_id, status: 'error' },
      ]);
      expect(sent).toContainEqual(expect.objectContaining({ body: 'adding' }));
      expect(bodies.join('')).not.toMatch(/top-secret-key|\/health|\/ready/);
    });

    test('/metrics counts calls by API, and no request can add a label', async () => {
      const service = await start({}, args);
      for (const path of ['add?a=1', 'add?a=2', 'boom', 'missing', 'kinds/unique-1', 'unique-2'])
        await service.send(`/api/v1/${path}`);
      const metrics = async () => (await clientOf(service.dashboardUrl!).send('/metrics')).text;
      for (const line of [
        'framex_calls_total{api="GET /api/v1/add",plugin="provider",outcome="ok"} 2',
        'framex_calls_total{api="GET /api/v1/boom",plugin="provider",outcome="failed"} 1',
        'framex_calls_total{api="GET /api/v1/missing",plugin="provider",outcome="refused"} 1',
        'framex_call_duration_seconds_bucket{api="GET /api/v1/add",plugin="provider",le="+Inf"} 2',
        'framex_plugin_replicas{plugin="provider"} 1',
      ])
        await expect.poll(metrics).toContain(line);
      expect(await metrics()).not.toContain('unique');

      for (const name of 'abc')
        void service.send(`/api/v1/narrow/hold?tag=t&name=${name}`).catch(() => undefined);
      await expect
        .poll(metrics)
        .toMatch(
          /in_flight\{api="GET \/api\/v1\/narrow\/hold".*\} 2\n[^]*queued\{api="GET \/api\/v1\/narrow\/hold".*\} 1\n/,
        );
    });
  });
}

test('Sentry stays off without env, and skips ignore_errors', async () => {
  const bodies: string[] = [];
  const receiver = await startServer(async (request, response) =>
    response.end(String(bodies.push((await buffer(request)).toString()))),
  );
  const sentry = { enable: true, dsn: `${receiver.url.replace('//', '//public@')}/1` };
  for (const more of [{}, { env: 'test', ignore_errors: ['secret'] }])
    await logOf({ SENTRY: JSON.stringify({ ...sentry, ...more }) }, ['/api/v1/boom']);
  expect(bodies).toEqual([]);
});

test('the dashboard refuses unknown hosts, other origins and a missing key', async () => {
  const service = await start({ SERVER__DASHBOARD_KEY: 'dash-key' }, ['--dashboard']);
  const { raw } = clientOf(service.dashboardUrl!);
  const basic = `Basic ${btoa('anyone:dash-key')}`;
  const cases: [object, number][] = [
    [{}, 401],
    [{ authorization: 'wrong' }, 401],
    [{ authorization: 'dash-key' }, 200],
    [{ authorization: 'Bearer dash-key' }, 200],
    [{ authorization: basic, origin: service.dashboardUrl }, 200],
    [{ authorization: basic, host: 'rebound.example.com' }, 403],
    [{ authorization: basic, origin: service.url }, 403],
    [{ authorization: basic, origin: 'null' }, 403],
    [{ authorization: basic, 'sec-fetch-site': 'cross-site' }, 403],
  ];
  for (const [headers, status] of cases)
    expect([headers, (await raw('/api/state', { headers: { ...headers } })).status]).toEqual([
      headers,
      status,
    ]);
  expect((await raw('/api/state', { headers: { authorization: basic } })).text).not.toContain(
    'dash-key',
  );
  expect(
    (await raw('/api/plugins/provider/disable', { headers: { authorization: basic } })).status,
  ).toBe(404);
});
