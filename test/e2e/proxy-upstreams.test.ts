import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliCompressSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { captureLogs } from '../support/app.js';
import { collect } from '../support/client.js';
import { folderWith } from '../support/folder.js';
import { startService } from '../support/process.js';
import { beginPost, openSocket } from '../support/socket.js';
import { routed, spellingsOf } from '../support/spellings.js';
import {
  documentOf,
  OPEN,
  sendJson,
  startProxy,
  startServer,
  startUpstream,
} from '../support/upstream.js';

const X = documentOf(['GET /x', 'POST /x']);
const KEY = { auth: { rules: { '/*': ['upstream-secret'] } } };

async function inFrontOf(listener, options = {}, proxy = {}, settings = {}, document = X) {
  const upstream = await startUpstream(document, listener);
  return {
    upstream,
    ...(await startProxy({ proxyUrls: { [upstream.url]: options }, ...proxy }, settings)),
  };
}
const answers =
  (status: number, headers: object, body: string | Buffer = '') =>
  (_, response) =>
    response.writeHead(status, headers).end(body);
const JSON_TYPE = { 'content-type': 'application/json' };

describe('replies by name', () => {
  test('are decoded, or refused', async () => {
    const { api } = await inFrontOf(
      answers(200, { ...JSON_TYPE, 'content-encoding': 'br' }, brotliCompressSync('[1]')),
    );
    expect(await api.callPluginApi('GET /x')).toEqual([1]);
    const other = await inFrontOf(answers(200, { 'content-encoding': 'lzma' }, 'x'));
    await expect(other.api.callPluginApi('GET /x')).rejects.toThrow('"lzma"');
  });

  test.each([
    [400, '"bad label"', { message: 'bad label' }],
    [400, '[{"a":1}]', { data: [{ a: 1 }] }],
    [500, '["why"]', { message: '["why"]' }],
  ])('keep the body of a %i: %s', async (status, body, expected) => {
    const { api } = await inFrontOf(answers(status, JSON_TYPE, body));
    await expect(api.callPluginApi('GET /x')).rejects.toMatchObject({ status, ...expected });
  });

  test("keep an event's text, id and retry, and a last one with no blank line", async () => {
    const { api } = await inFrontOf(
      answers(
        200,
        { 'content-type': 'text/event-stream' },
        'id: 4\nretry: 9\ndata: 1.10\n\ndata: 2\n',
      ),
    );
    expect(await collect(await api.callPluginApi('GET /x'))).toEqual([
      { event: 'message', data: '1.10', id: '4', retry: 9 },
      { event: 'message', data: 2 },
    ]);
  });
});

describe('relaying', () => {
  test.each([200, 401])(
    "an upstream's refusal under HTTP %i never shows its key",
    async (status) => {
      const refuse = ({ headers }, response) => {
        response.statusCode = status;
        response.setHeader('content-type', 'application/json').end(
          JSON.stringify({
            status: 401,
            message: `Invalid API Key(${headers.authorization})`,
            is_middleware_error: true,
          }),
        );
      };
      const { send, api } = await inFrontOf(refuse, {}, KEY, OPEN);
      expect(await send('/x')).toMatchObject({
        status,
        body: { message: 'Invalid API Key([hidden])' },
      });
      await expect(api.callPluginApi('GET /x')).rejects.toThrow('Invalid API Key([hidden])');
    },
  );

  test('cookies and links follow the mount, and what Connection names stops at us', async () => {
    const headers = {
      'set-cookie': ['a=1; Path=/x; Domain=127.0.0.1', 'b=2; path=/', '__Host-c=3; Path=/'],
      link: '</x?page=2>; rel="next", <https://example.com/a>; rel="help"',
      connection: 'x-hop',
      'x-hop': '1',
    };
    const { send, raw, upstream } = await inFrontOf(
      answers(200, headers),
      { prefix: '/up' },
      {},
      { server: { rootPath: '/shop' } },
    );
    const seen = (await send('/up/x')).headers;
    expect(seen.getSetCookie()).toEqual([
      'a=1; Path=/shop/up/x',
      'b=2; path=/shop/up',
      '__Host-c=3; Path=/',
    ]);
    expect([seen.get('link'), seen.get('x-hop')]).toEqual([
      '</shop/up/x?page=2>; rel="next", <https://example.com/a>; rel="help"',
      null,
    ]);
    await raw('/up/x', { headers: { connection: 'X-Mine', 'x-mine': '1' } });
    expect(upstream.state.requests[1].headers).not.toHaveProperty('x-mine');
  });

  test('100 Continue comes only once we and the upstream want the body', async () => {
    const { url, upstream } = await inFrontOf(
      (request, response) => request.pipe(response),
      {},
      {},
      { auth: { rules: { '/x': ['ours'] } } },
    );
    upstream.server.on('checkContinue', (request, response) =>
      request.headers['x-user']
        ? (response.writeContinue(), request.pipe(response))
        : response.writeHead(403).end(),
    );
    const ask = async (headers: string) => {
      const opened = await openSocket(url);
      opened.socket.write(
        `POST /x HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 4\r\n${headers}\r\n`,
      );
      await expect.poll(opened.received).toContain('\r\n\r\n');
      return opened;
    };
    expect((await ask('')).received()).toMatch(/^HTTP\/1.1 401/);
    expect((await ask('Authorization: ours\r\n')).received()).toMatch(/^HTTP\/1.1 403/);
    const { socket, received } = await ask('Authorization: ours\r\nX-User: a\r\n');
    socket.write('body');
    await expect.poll(received).toMatch(/^HTTP\/1.1 100 Continue\r\n\r\nHTTP\/1.1 200[^]*body/);
  });

  test("a preflight and a path's twin get the upstream's answer, under the route's rules", async () => {
    const { send, status } = await inFrontOf(
      undefined,
      {},
      {},
      { auth: { rules: { '/users/*': ['ours'] } } },
      documentOf(['GET /users/', 'PUT /x']),
    );
    expect(
      (await send('/x', { method: 'OPTIONS', headers: { 'access-control-request-method': 'PUT' } }))
        .body,
    ).toEqual({ method: 'OPTIONS', url: '/x' });
    expect([await status('/x', { method: 'OPTIONS' }), await status('/users')]).toEqual([405, 401]);
    expect((await send('/users', { headers: { authorization: 'ours' } })).body.url).toBe('/users');
  });
});

describe('wildcard paths', () => {
  const start = (settings = {}, proxy = {}) =>
    inFrontOf(
      undefined,
      { wildcardPaths: ['/files/{path}'], disable: ['/files/secret/*', '/files/key', '/admin'] },
      proxy,
      settings,
      documentOf(['GET /files/{path}', 'GET /any/*', 'GET /admin']),
    );

  test('take several segments, under the rules that name their template', async () => {
    const { send, status, api, upstream } = await start(
      { auth: { rules: { '/*': ['general'], '/files/{path}': ['ours'] } } },
      { auth: { rules: { '/*': ['general'], '/files/{path}': ['theirs'] } } },
    );
    expect([await status('/files/a/b'), await status('/files/')]).toEqual([401, 401]);
    expect((await send('/files/a/b%2Fc', { headers: { authorization: 'ours' } })).body.url).toBe(
      '/files/a/b%2Fc',
    );
    expect(upstream.state.requests[0].headers.authorization).toBe('theirs');
    expect((await api.callPluginApi('/any/*', { '*': 'a/b' })).url).toBe('/any/a/b');
    for (const path of ['secret/a', 'a/../key', 'key?/a', '../admin'])
      await expect(api.callPluginApi('/files/{path}', { path })).rejects.toMatchObject({
        status: 422,
      });
  });

  test('reach no disabled path, by any spelling', async () => {
    const { raw, upstream } = await start();
    const paths = spellingsOf(
      '/files/secret/a',
      '/files/key',
      '/files/a/../key',
      '/any/a/../../admin',
      '/files/fine/a',
    );
    await fc.assert(
      fc.asyncProperty(paths, async (path) => void (await raw(path))),
      { numRuns: 1000 },
    );
    const reached = upstream.state.requests.map(({ url }) => routed(url));
    expect(reached).toContain('/files/fine/a');
    expect(reached.filter((path) => /^\/(files\/(secret\/.+|key)|admin)$/.test(path))).toEqual([]);
  });
});

describe('documents', () => {
  test('come from a file, or from a URL that gets no key', async () => {
    const upstream = await startServer((request, response) =>
      sendJson(response, request.headers.authorization),
    );
    const keys = [];
    const elsewhere = await startServer(
      (request, response) => (keys.push(request.headers.authorization), sendJson(response, X)),
    );
    for (const document of [
      join(folderWith({ 'api.json': JSON.stringify(X) }), 'api.json'),
      `${elsewhere.url}/api.json`,
    ])
      expect(
        (
          await (
            await startProxy({ proxyUrls: { [upstream.url]: { document } }, ...KEY }, OPEN)
          ).send('/x')
        ).body,
      ).toBe('upstream-secret');
    expect(keys).toEqual([undefined]);
    await expect(
      startProxy({ proxyUrls: { [upstream.url]: { document: 'nowhere.yaml' } } }),
    ).rejects.toThrow(/nowhere.yaml cannot be used: ENOENT/);
  });

  test('that are late are logged, as is a list that Python would read otherwise', async () => {
    const logs = captureLogs();
    const { url } = await startServer(
      (_, response) => void sleep(3500).then(() => sendJson(response, X)),
    );
    await startProxy({ proxyUrls: [url] });
    await expect
      .poll(logs.text, { timeout: 10_000 })
      .toMatch(/no white_list[^]*has not sent its document yet[^]*is up: 2 operations/);
  });
});

describe('an upstream that fails', () => {
  test('gets a GET again, and never a POST', async () => {
    let count = 0;
    const { send, status, api, upstream } = await inFrontOf(
      (_, response) => ++count % 3 === 0 && sendJson(response, count),
      { retries: 2 },
      { timeout: 0.3 },
    );
    expect([
      (await send('/x')).body,
      await api.callPluginApi('GET /x'),
      await status('/x', { json: 1 }),
    ]).toEqual([3, 6, 504]);
    expect(upstream.state.requests).toHaveLength(7);
  });

  test("is not blamed for a client's stalled upload", async () => {
    const { url, status } = await inFrontOf(
      (request, response) => request.resume().on('end', () => response.end()),
      { breaker: { failures: 1 } },
      { timeout: 0.3 },
    );
    expect(await (await beginPost(url, '/x')).closed).toMatch(/^HTTP\/1.1 408/);
    expect(await status('/x')).toBe(200);
  });

  test('is spared by the breaker until a trial succeeds', async () => {
    let healthy = false;
    const upstream = await startUpstream(X, (request, response) =>
      healthy ? sendJson(response, 1) : request.destroy(),
    );
    const env = {
      PLUGINS__PROXY: JSON.stringify({
        proxy_urls: { [upstream.url]: { breaker: { failures: 2, reset_after: 2 } } },
      }),
    };
    const { send, status, dashboardUrl } = await startService(
      ['--dashboard', '--enable-proxy', '--load-builtin-plugins', 'proxy'],
      { cwd: folderWith(), env },
    );
    const gauge = async () =>
      /framex_upstream_breaker_open\{.*\} (\d)/.exec(
        await (await fetch(`${dashboardUrl}/metrics`)).text(),
      )![1];
    expect([await status('/x'), await status('/x')]).toEqual([502, 502]);
    const { body, headers } = await send('/x');
    expect([
      body.code,
      Number(headers.get('retry-after')) > 0,
      upstream.state.requests.length,
      await gauge(),
    ]).toEqual(['UPSTREAM_UNAVAILABLE', true, 2, '1']);

    await expect.poll(() => status('/x'), { timeout: 10_000 }).toBe(502);
    expect(await status('/x')).toBe(503);
    healthy = true;
    await expect.poll(() => status('/x'), { timeout: 10_000 }).toBe(200);
    expect([await status('/x'), await gauge()]).toEqual([200, '0']);
  });
});

describe('failure_statuses', () => {
  const failureStatuses = [502, 503, 504];
  const answering = (statuses: number[]) => (_, response) =>
    sendJson(response, { detail: 'theirs' }, statuses.shift() ?? 200);
  const WAYS = {
    relayed: ({ status }, method = 'GET') => status('/x', { method }),
    'by name': async ({ api }, method = 'GET') =>
      (await api.tryPluginApi(`${method} /x`)).error?.status ?? 200,
  };

  test.each(Object.entries(WAYS))(
    'count for retries, %s, and the last reply is passed on',
    async (_, call) => {
      const statuses = [502, 504, 200, 503, 503, 504, 500, 503];
      const proxy = await inFrontOf(answering(statuses), { failureStatuses, retries: 2 });
      const seen = [
        await call(proxy),
        await call(proxy),
        await call(proxy),
        await call(proxy, 'POST'),
      ];
      expect([seen, proxy.upstream.state.requests.length]).toEqual([[200, 504, 500, 503], 8]);
    },
  );

  test.each(Object.entries(WAYS))(
    'open the breaker, %s, which without them stays closed',
    async (_, call) => {
      for (const [options, sent] of [
        [{ failureStatuses }, 3],
        [{}, 10],
      ] as const) {
        const proxy = await inFrontOf(answering(Array(10).fill(502)), {
          ...options,
          breaker: { failures: 3 },
        });
        const seen = [];
        for (let count = 0; count < 10; count++) seen.push(await call(proxy));
        expect(seen).toEqual(seen.map((_, index) => (index < sent ? 502 : 503)));
      }
    },
  );
});

describe('an upstream that writes its own address', () => {
  const SETTINGS = { server: { rootPath: '/shop' } };

  test.each([
    ['ignores the prefix', ({ host }) => [`http://${host}/x`, '/']],
    [
      'honours it',
      (headers) => [
        `http://${headers.host}${headers['x-forwarded-prefix']}/x`,
        headers['x-forwarded-prefix'],
      ],
    ],
    ['honours it in a bare path', (headers) => [`${headers['x-forwarded-prefix']}/x`, '/']],
  ])('and %s leads to the mount, with or without keep_host', async (_, write) => {
    for (const keepHost of [false, true]) {
      const { send, url, upstream } = await inFrontOf(
        ({ headers }, response) => {
          const [location, path] = write(headers);
          response.writeHead(307, { location, 'set-cookie': `a=1; Path=${path}` }).end();
        },
        { prefix: '/up', keepHost },
        {},
        SETTINGS,
      );
      const { headers } = await send('/shop/up/x', { headers: { 'x-forwarded-prefix': '/shop' } });
      expect([headers.get('location'), headers.get('set-cookie')]).toEqual([
        '/shop/up/x',
        'a=1; Path=/shop/up',
      ]);
      expect(upstream.state.requests[0].headers).toMatchObject({
        host: new URL(keepHost ? url : upstream.url).host,
        'x-forwarded-prefix': '/shop/up',
      });
    }
  });

  test('keeps a path of its own that begins as the prefix does', async () => {
    const { send } = await inFrontOf(
      answers(307, { location: '/up/x' }),
      { prefix: '/up' },
      {},
      {},
      documentOf(['GET /up/x']),
    );
    expect((await send('/up/up/x')).headers.get('location')).toBe('/up/up/x');
  });
});

test('a cookie goes as it is, unless a cookie cannot hold it', async () => {
  const parameters = [{ name: 'id', in: 'cookie', schema: { type: 'string' } }];
  const { api, upstream } = await inFrontOf(
    undefined,
    {},
    {},
    {},
    documentOf({ 'GET /x': { parameters } }),
  );
  for (const id of ['YQ+/8=', 's%3Aa.b', 'a; b=é']) await api.callPluginApi('/x', { id });
  expect(upstream.state.requests.map(({ headers }) => headers.cookie)).toEqual([
    'id=YQ+/8=',
    'id=s%3Aa.b',
    'id=a%3B%20b%3D%C3%A9',
  ]);
});

describe.each([
  [['application/json', 'application/x-www-form-urlencoded', 'multipart/form-data']],
  [['multipart/form-data']],
])("Django REST's upload in %j", (types) => {
  // As drf-spectacular describes a ModelSerializer with a FileField.
  const schema = {
    type: 'object',
    properties: {
      id: { type: 'integer', readOnly: true },
      title: { type: 'string' },
      file: { type: 'string', format: 'uri' },
    },
    required: ['file', 'id', 'title'],
  };
  const content = Object.fromEntries(
    types.map((type) => [type, { schema: { $ref: '#/components/schemas/Paper' } }]),
  );
  const document = documentOf(
    { 'POST /x': { requestBody: { required: true, content } } },
    { components: { schemas: { Paper: schema } } },
  );
  const start = () =>
    inFrontOf(
      async (request, response) => {
        const body = new Response(await buffer(request), { headers: request.headers });
        if (request.headers['content-type'].includes('json'))
          return sendJson(response, await body.json());
        const { title, file }: any = Object.fromEntries(await body.formData());
        sendJson(response, { title, file: file.name ? [file.name, await file.text()] : file });
      },
      {},
      {},
      {},
      document,
    );

  test('takes a file among its fields, or in its model', async () => {
    const { api } = await start();
    const named = { title: 'a', file: { content: Buffer.from('b'), filename: 'b.txt' } };
    expect([
      await api.callPluginApi('/x', named),
      await api.callPluginApi('/x', { model: named }),
      await api.callPluginApi('/x', { title: 'a', file: new Uint8Array([98]) }),
      await api.callPluginApi('/x', { model: { title: 'a', file: 'https://example.com/b' } }),
    ]).toEqual(
      [['b.txt', 'b'], ['b.txt', 'b'], ['file', 'b'], 'https://example.com/b'].map((file) => ({
        title: 'a',
        file,
      })),
    );
    const linked = { title: 'a', file: 'https://example.com/b' };
    expect(await api.callPluginApi('/x', linked)).toEqual(linked);
    expect((await api.tryPluginApi('/x', { file: named.file })).error.data.detail).toMatchObject([
      { loc: ['form', 'title'] },
    ]);
  });
});

test('a call by name with a misspelt argument or field sends nothing to the upstream', async () => {
  const flag = { type: 'boolean' };
  const schema = { type: 'object', properties: { keepFiles: flag } };
  const { url, state } = await startUpstream(
    documentOf({
      'POST /purge': {
        parameters: [{ name: 'dryRun', in: 'query', schema: flag }],
        requestBody: { content: { 'application/json': { schema } } },
      },
    }),
  );
  const { api } = await startProxy({ proxyUrls: [url] });
  for (const [args, meant] of [
    [{ dry_run: true }, 'dryRun'],
    [{ model: { keep_files: true } }, 'keepFiles'],
  ])
    await expect(api.callPluginApi('/purge', args)).rejects.toMatchObject({
      status: 422,
      message: expect.stringContaining(`Did you mean "${meant}"?`),
    });
  expect(state.requests).toEqual([]);
  await api.callPluginApi('/purge', { dryRun: true, other: undefined });
  expect(state.requests).toMatchObject([{ url: '/purge?dryRun=true' }]);
});
