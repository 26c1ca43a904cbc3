import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { inBothModes } from '../support/modes.js';
import { fixture } from '../support/process.js';
import { documentOf, sendJson } from '../support/upstream.js';

const bodyOf = (schema: object) => ({
  requestBody: { content: { 'application/json': { schema } } },
});
const DOCUMENT = documentOf(
  {
    'POST /typed': bodyOf({ $ref: '#/components/schemas/Account' }),
    'POST /untyped': bodyOf({ type: 'object' }),
    'GET /fails': { parameters: [{ name: 'how', in: 'query', schema: { type: 'string' } }] },
  },
  {
    components: {
      schemas: {
        Account: {
          type: 'object',
          properties: {
            password: { type: 'string' },
            hash: { type: 'string', readOnly: true },
            friends: { type: 'array', items: { $ref: '#/components/schemas/Account' } },
          },
        },
      },
    },
  },
);

const timestamp = '2026-01-01 00:00:00';
const stack = (how: string) => `Traceback of ${how} in secret.py`;
const FAILURES: Record<string, (how: string) => [number, unknown]> = {
  detail: (how) => [500, { detail: stack(how) }],
  field: (how) => [500, { message: 'failed', stack: stack(how) }],
  code: (how) => [502, { code: stack(how) }],
  busy: (how) => [503, { message: stack(how), code: 'DB_DOWN', trace: [stack(how)] }],
  envelope: (how) => [200, { status: 500, message: stack(how), timestamp, data: stack(how) }],
  refused: () => [409, { detail: 'It is taken' }],
  business: () => [200, { status: 10001, message: 'No credit', timestamp, data: null }],
};

const upstream = createServer(async (request, response) => {
  const { pathname, searchParams } = new URL(request.url!, 'http://upstream');
  const how = searchParams.get('how');
  if (pathname === '/openapi.json') return sendJson(response, DOCUMENT);
  if (request.method === 'POST') return sendJson(response, await json(request));
  const [status, body] = how ? FAILURES[how](how) : [404, {}];
  sendJson(response.setHeader('retry-after', '7'), body, status);
});
const env = { LOAD_BUILTIN_PLUGINS: '["proxy"]', SERVER__ENABLE_PROXY: 'true', PLUGINS: '' };

beforeAll(async () => {
  await once(upstream.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(upstream.address() as AddressInfo).port}`;
  env.PLUGINS = JSON.stringify({ proxy: { proxy_urls: [url] } });
});
afterAll(() => void upstream.close().closeAllConnections());

inBothModes([fixture('outgoing.ts')], env, (service) => {
  test.each(['send', 'send-later'])(
    'by %s, an upstream gets an excluded field only if its document declares it',
    async (way) => {
      const shown = { name: 'ada', e_mail: 'ada@example.com', friends: [] };
      const declared = { ...shown, password: 'pw' };
      expect([
        await service.data(`/api/v1/${way}?to=/typed`),
        await service.data(`/api/v1/${way}?to=/untyped`),
      ]).toEqual([
        { ...declared, friends: [declared] },
        { ...shown, friends: [shown] },
      ]);
    },
  );

  test('a job for an API that nothing offers yet is refused such a field', async () => {
    expect((await service.send('/api/v1/send-later?to=/absent')).body).toMatchObject({
      code: 'API_UNAVAILABLE',
      message: expect.stringContaining('Give plain data'),
    });
  });

  test.each([
    ['detail', 500],
    ['field', 500],
    ['code', 502],
    ['busy', 503],
    ['envelope', 500],
  ])(
    "an upstream's failure (%s) goes to the log, and a client gets only %i",
    async (how, given) => {
      const { status, text, headers } = await service.send(`/api/v1/uncaught?how=${how}`);
      expect([status, headers.get('retry-after')]).toEqual([given, '7']);
      expect(text).not.toMatch(/secret\.py|DB_DOWN/);
      await expect.poll(() => service.seen.output).toContain(stack(how));
    },
  );

  test('a caller that catches it sees what the upstream said', async () => {
    expect(await service.data('/api/v1/caught?how=busy')).toEqual([503, 'DB_DOWN', stack('busy')]);
  });

  test("an upstream's refusal still reaches the client", async () => {
    expect([
      (await service.send('/api/v1/uncaught?how=refused')).body,
      (await service.send('/api/v1/uncaught?how=business')).body,
    ]).toMatchObject([
      { status: 409, message: 'It is taken' },
      { status: 502, code: '10001', message: 'No credit' },
    ]);
  });

  test('an error keeps the headers that restrict a cache, and not one that permits it', async () => {
    const headersOf = async (path: string) => {
      const { status, headers } = await service.send(`/api/v1/${path}`);
      return [status, headers.get('cache-control'), headers.get('pragma')];
    };
    expect([await headersOf('restricted'), await headersOf('permitted')]).toEqual([
      [404, 'no-store', 'no-cache'],
      [404, null, null],
    ]);
  });
});
