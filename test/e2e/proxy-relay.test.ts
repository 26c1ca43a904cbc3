import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { useCassette } from 'framex/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openApp } from '../support/app.js';
import { collect } from '../support/client.js';
import { folderWith } from '../support/folder.js';
import { routed, spellingsOf } from '../support/spellings.js';
import {
  documentOf,
  OPEN,
  proxySettings,
  sendJson,
  startProxy,
  startUpstream,
} from '../support/upstream.js';

const SSE = { 'content-type': 'text/event-stream' };

async function inFrontOf(listener, { upstream: options = {}, proxy = {}, settings = {} } = {}) {
  const upstream = await startUpstream(documentOf(['GET /x', 'POST /x', 'DELETE /x']), listener);
  return {
    upstream,
    ...(await startProxy({ proxyUrls: { [upstream.url]: options }, ...proxy }, settings)),
  };
}

describe('relaying', () => {
  test.each([
    'application/json',
    'application/x-www-form-urlencoded',
    'multipart/form-data; boundary=b',
    'application/octet-stream',
  ])('a body of %s arrives byte for byte, past our own limits', async (type) => {
    const { send } = await inFrontOf((incoming, response) => incoming.pipe(response), {
      settings: { server: { maxBodySize: 10, maxUploadSize: 10 } },
    });
    const body = randomBytes(300_000);
    expect((await send('/x', { body, headers: { 'content-type': type } })).bytes.equals(body)).toBe(
      true,
    );
  });

  test('a chunked DELETE keeps its body, which is not read as a second request', async () => {
    const { raw, upstream } = await inFrontOf(async (incoming, response) =>
      response.end(await buffer(incoming)),
    );
    const body = 'GET /hidden HTTP/1.1\r\nHost: a\r\n\r\n';
    expect(
      (await raw('/x', { method: 'DELETE', headers: { 'transfer-encoding': 'chunked' }, body }))
        .text,
    ).toBe(body);
    expect(upstream.state.requests.map(({ url }) => url)).toEqual(['/x']);
  });

  test('a compressed reply and its headers pass untouched', async () => {
    const { send } = await inFrontOf((_, response) =>
      response
        .writeHead(203, {
          'content-encoding': 'gzip',
          'set-cookie': ['a=1', 'framex_token=forged', 'b=2'],
        })
        .end(gzipSync('hi')),
    );
    const { status, text, headers } = await send('/x');
    expect([status, text, headers.get('content-encoding'), headers.getSetCookie()]).toEqual([
      203,
      'hi',
      'gzip',
      ['a=1', 'b=2'],
    ]);
  });

  test('a client that accepts gzip reads event 1 before event 2 is sent', async () => {
    let held;
    const { stream } = await inFrontOf((_, response) =>
      (held = response.writeHead(200, SSE)).write('data: 1\n\n'),
    );
    const events = await stream('/x', { headers: { 'accept-encoding': 'gzip' } });
    expect((await events.next()).value.data).toBe(1);
    held.end('data: 2\n\n');
    expect((await events.next()).value.data).toBe(2);
  });

  test.each([false, true])(
    'the upstream sees a client leave (headers sent: %s)',
    async (answers) => {
      let closed = false;
      const { url, upstream } = await inFrontOf(
        (_, response) =>
          response.on('close', () => (closed = true)) &&
          answers &&
          response.writeHead(200, SSE).flushHeaders(),
      );
      const outgoing = request(`${url}/x`)
        .on('error', () => undefined)
        .end();
      if (answers) await new Promise((resolve) => outgoing.on('response', resolve));
      await expect.poll(() => upstream.state.requests).toHaveLength(1);
      outgoing.destroy();
      await expect.poll(() => closed).toBe(true);
    },
  );

  test('an upstream that dies gives 502 before the headers, and a broken connection after', async () => {
    const { send, api, status } = await inFrontOf((incoming, response) =>
      incoming.method === 'POST'
        ? response.destroy()
        : response.writeHead(200, SSE).write('data: 1\n\n', () => response.destroy()),
    );
    expect((await send('/x', { method: 'POST' })).body).toMatchObject({
      status: 502,
      code: 'UPSTREAM_FAILED',
    });
    await expect(send('/x')).rejects.toThrow();
    await expect(api.callPluginApi('POST /x')).rejects.toMatchObject({ status: 502 });
    await expect(api.callPluginApi('GET /x').then(collect)).rejects.toMatchObject({ status: 502 });
    expect(await status('/ping')).toBe(200);
  });

  test('an upstream that is silent gives 504', async () => {
    const { send, api } = await inFrontOf(() => undefined, { proxy: { timeout: 0.5 } });
    expect((await send('/x')).body).toMatchObject({ status: 504, code: 'UPSTREAM_TIMEOUT' });
    await expect(api.callPluginApi('GET /x')).rejects.toMatchObject({ status: 504 });
  });

  test('an upstream that refuses an upload early is heard', async () => {
    const { status } = await inFrontOf((_, response) => sendJson(response, {}, 413));
    expect(await status('/x', { body: Buffer.alloc(5_000_000) })).toBe(413);
  });

  test('on a pooled socket that the upstream has closed, a GET is sent again and a POST never is', async () => {
    const used = new WeakSet();
    const { status, api, upstream } = await inFrontOf(({ socket }, response) =>
      used.has(socket) ? socket.destroy() : used.add(socket) && sendJson(response, 1),
    );
    expect([
      await status('/x'),
      await status('/x'),
      await status('/x', { method: 'POST' }),
    ]).toEqual([200, 200, 502]);
    for (let round = 0; round < 3; round++) expect(await api.callPluginApi('GET /x')).toBe(1);
    await api.tryPluginApi('POST /x');
    expect(upstream.state.requests.filter(({ method }) => method === 'POST')).toHaveLength(2);
  });

  test.each(['a', '/a', 'a/'])(
    'under prefix "%s" a Location inside the upstream maps to the mount, and one outside stays',
    async (prefix) => {
      const { send, upstream } = await inFrontOf(
        (incoming, response) =>
          response.writeHead(302, { location: incoming.headers['x-to'] }).end(),
        { upstream: { prefix } },
      );
      const cases = [
        [`${upstream.url}/y?z=1`, '/a/y?z=1'],
        ['/y', '/a/y'],
        ['y', '/a/y'],
        ['https://example.com/y', 'https://example.com/y'],
        [`${upstream.url}//example.com`, '/a/example.com'],
      ];
      for (const [to, seen] of cases)
        expect((await send('/a/x', { headers: { 'x-to': to } })).headers.get('location')).toBe(
          seen,
        );
    },
  );

  test.each([
    ['operation-location', 'UPSTREAM/jobs/1?a=1', '/a/jobs/1?a=1'],
    ['azure-asyncoperation', 'UPSTREAM/jobs/1', '/a/jobs/1'],
    ['resource-location', '/y', '/a/y'],
    ['refresh', '5; url=UPSTREAM/y?a=1;b', '5; url=/a/y?a=1;b'],
    ['refresh', "0,URL = '/y'", "0,URL = '/a/y'"],
    ['refresh', '0; /y', '0; /a/y'],
    ['refresh', '5; url=https://example.com/y', '5; url=https://example.com/y'],
    ['refresh', '30', '30'],
    ['proxy-connection', 'keep-alive', null],
    ['alt-svc', 'h3=":9000"', null],
  ])("the upstream's %s: %s reaches the client as %s", async (name, value, seen) => {
    const { send, upstream } = await inFrontOf(
      (_, response) => response.setHeader(name, value.replace('UPSTREAM', upstream.url)).end(),
      { upstream: { prefix: '/a' } },
    );
    expect((await send('/a/x')).headers.get(name)).toBe(seen);
  });

  test("a client's Proxy-Connection stops at us", async () => {
    const { raw, upstream } = await inFrontOf((_, response) => response.end());
    await raw('/x', { headers: { 'proxy-connection': 'keep-alive' } });
    expect(upstream.state.requests[0].headers).not.toHaveProperty('proxy-connection');
  });

  test('ingress_config caps relayed requests', async () => {
    const { status, upstream } = await inFrontOf(() => undefined, {
      proxy: { ingressConfig: { maxOngoingRequests: 1, maxQueuedRequests: 0 } },
    });
    const leave = new AbortController();
    void status('/x', { signal: leave.signal }).catch(() => undefined);
    await expect.poll(() => upstream.state.requests).toHaveLength(1);
    expect(await status('/x')).toBe(503);
    leave.abort();
  });
});

describe('what the upstream is told', () => {
  const settings = { auth: { rules: { '/x': ['our-key'] } } };
  const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`;

  test('its own key, the request id and the trace, but never our key or cookie', async () => {
    const headers = {
      authorization: 'our-key',
      cookie: 'a=1; framex_token=t; b=2',
      'x-request-id': 'r1',
      traceparent,
    };
    for (const [rules, authorization] of [
      [{}, undefined],
      [{ '/*': ['their-key', 'spare'] }, 'their-key'],
    ]) {
      const { send, upstream } = await inFrontOf(undefined, {
        settings,
        proxy: { auth: { rules } },
      });
      await send('/x', { headers });
      const [{ headers: got }] = upstream.state.requests;
      expect([got.authorization, got.cookie, got['x-request-id'], got.traceparent]).toEqual([
        authorization,
        'a=1; b=2',
        'r1',
        traceparent,
      ]);
    }
  });

  test("a caller's own token passes", async () => {
    const { send, upstream } = await inFrontOf(undefined);
    await send('/x', { headers: { authorization: 'Bearer theirs' } });
    expect(upstream.state.requests[0].headers.authorization).toBe('Bearer theirs');
  });
});

describe('what is not mounted', () => {
  const parameters = [{ name: 'id', in: 'path', required: true, schema: { type: 'string' } }];
  const document = documentOf({
    'GET /pub/{id}': { parameters },
    'GET /pub/{id}/{rest}': {},
    'GET /pub/admin': {},
    'GET /pub/internal/keys': {},
    'GET /unlisted': {},
    'GET /only/{id}': { parameters },
    'GET /only/admin': {},
  });
  const start = async () => {
    const upstream = await startUpstream(document);
    return {
      upstream,
      ...(await startProxy({
        proxyUrls: {
          [upstream.url]: {
            enable: ['/pub/*', '/only/{id}'],
            disable: ['/pub/admin', '/pub/internal/*'],
          },
        },
      })),
    };
  };
  const FORBIDDEN = /^\/(pub\/admin|pub\/internal\/.+|unlisted|only\/admin)$/;

  test('cannot be reached by any spelling', async () => {
    const { raw, upstream } = await start();
    await fc.assert(
      fc.asyncProperty(
        spellingsOf(
          '/pub/admin',
          '/pub/internal/keys',
          '/unlisted',
          '/only/admin',
          '/pub/fine',
          '/pub/../unlisted',
          '/pub/x/../admin',
        ),
        async (path) => void (await raw(path)),
      ),
      { numRuns: 1500 },
    );
    const reached = upstream.state.requests.map(({ url }) => routed(url));
    expect(reached).toContain('/pub/fine');
    expect(reached.filter((path) => FORBIDDEN.test(path))).toEqual([]);
  });

  test('cannot be reached through a path argument', async () => {
    const { api, upstream } = await start();
    for (const id of [
      '..',
      '.',
      '',
      '../unlisted',
      'internal/keys',
      '..%2funlisted',
      '%2e%2e',
      '..;',
      'a\\..',
      'admin',
      'ADMIN',
    ]) {
      await expect(api.callPluginApi('/pub/{id}', { id })).rejects.toMatchObject({ status: 422 });
    }
    expect(await api.callPluginApi('/pub/{id}', { id: 'a?b#c' })).toMatchObject({
      url: '/pub/a%3Fb%23c',
    });
    expect(upstream.state.requests).toHaveLength(1);
  });
});

test('a cassette replays with the upstream off, and holds no key', async () => {
  const file = join(folderWith(), 'cassettes/upstream.json');
  const upstream = await startUpstream(
    documentOf({
      'POST /echo': { requestBody: { content: { 'application/json': {} } } },
      'GET /events': {},
    }),
    async (incoming, response) => {
      if (incoming.url === '/events') return void response.writeHead(200, SSE).end('data: 1\n\n');
      response.setHeader('set-cookie', 'session=cookie-secret');
      sendJson(response, {
        got: (await buffer(incoming)).toString(),
        key: incoming.headers.authorization,
      });
    },
  );
  const session = async () => {
    const cassette = await useCassette(file);
    const { api, send, app } = await openApp({
      settings: proxySettings(
        {
          proxyUrls: [upstream.url],
          auth: { rules: { '/*': ['upstream-secret'] } },
        },
        OPEN,
      ),
    });
    onTestFinished(() => app.close().then(() => cassette.eject()));
    const results = [
      (await api.callPluginApi('/echo', { model: [1] })).got,
      (await send('/echo', { body: 'relayed' })).body.got,
      await collect(await api.callPluginApi('/events')),
    ];
    return { results, api, cassette };
  };

  const recorded = await session();
  await recorded.cassette.eject();
  upstream.stop();
  const replayed = await session();
  expect([recorded.results, replayed.results]).toEqual(
    Array(2).fill(['[1]', 'relayed', [{ event: 'message', data: 1 }]]),
  );
  expect(readFileSync(file, 'utf8')).not.toMatch(/upstream-secret|cookie-secret/);
  await expect(replayed.api.callPluginApi('/echo', { model: [2] })).rejects.toThrow(
    'is not on the cassette',
  );
});

test('a cassette keeps parameters that only resemble secrets', async () => {
  const file = join(folderWith(), 'cassette.json');
  const upstream = await startUpstream(documentOf(['GET /x']));
  const cassette = await useCassette(file);
  onTestFinished(() => cassette.eject());
  await (
    await startProxy({ proxyUrls: [upstream.url] })
  ).send('/x?keyword=apple&max_tokens=100&api_key=hidden');
  expect(readFileSync(file, 'utf8').match(/\?[\w=&]+/g)).toEqual(
    Array(2).fill('?keyword=apple&max_tokens=100&api_key=REMOVED'),
  );
});

test("behind a TLS terminator a redirect still maps, and the host's request keeps its own headers", async () => {
  const { send, app } = await inFrontOf(
    ({ headers }, response) =>
      response
        .writeHead(307, { location: `${headers['x-forwarded-proto']}://${headers.host}/y` })
        .end(),
    {
      proxy: { auth: { rules: { '/x': ['their-key'] } } },
      settings: { ...OPEN, server: { trustProxy: 1 } },
    },
  );
  const logged = new Promise((resolve) =>
    app
      .getHttpServer()
      .once('request', (incoming, response) =>
        response.on('finish', () => resolve(incoming.headers.authorization)),
      ),
  );
  const { headers } = await send('/x', {
    headers: { 'x-forwarded-proto': 'https', authorization: 'mine' },
  });
  expect([headers.get('location'), await logged]).toEqual(['/y', 'mine']);
});
