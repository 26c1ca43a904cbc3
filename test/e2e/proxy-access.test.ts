import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { Module } from '@nestjs/common';
import bodyParser from 'body-parser';
import { FramexModule, OnHook, Plugin, PluginDirectory, setupFramex } from 'framex';
import { describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { captureLogs, startHost } from '../support/app.js';
import { documentOf, proxySettings, startProxy, startUpstream } from '../support/upstream.js';

const DOCUMENT = documentOf(['GET /x', 'POST /x', 'GET /orders', 'GET /orders/{id}']);
const JSON_TYPE = { 'content-type': 'application/json' };
const echo = (request, response) => request.pipe(response);

async function hostInFrontOf(listener, setUp, { configure = undefined, settings = {} } = {}) {
  const upstream = await startUpstream(DOCUMENT, listener);
  @Module({})
  class Own {
    configure(consumer) {
      configure?.(consumer);
    }
  }
  const root = FramexModule.forRoot({
    configFile: false,
    settings: proxySettings({ proxyUrls: [upstream.url], whiteList: ['/*'] }, settings),
  });
  const host = await startHost({ imports: [root, Own] }, (app) => setUp(setupFramex(app) ?? app));
  return { ...host, requests: upstream.state.requests };
}

describe("the app's own code, before a relay", () => {
  test('a guard sees the request with its parameters, and a handler with no metadata', async () => {
    const seen = [];
    const canActivate = (context) => {
      const { params, route } = context.switchToHttp().getRequest();
      const keys = Reflect.getMetadataKeys(context.getHandler());
      seen.push({ ...params }, route.path, keys.includes('isPublic'));
      return params.id === 'a b';
    };
    const { status, requests } = await hostInFrontOf(undefined, (app) =>
      app.useGlobalGuards({ canActivate }),
    );
    expect([await status('/orders/a%20b'), await status('/orders/c')]).toEqual([200, 403]);
    expect([seen.slice(0, 3), requests.length]).toEqual([
      [{ id: 'a b' }, '/orders/{id}', false],
      1,
    ]);
    const preflight = { method: 'OPTIONS', headers: { 'access-control-request-method': 'GET' } };
    expect(await status('/orders/c', preflight)).toBe(403);
  });

  test("forRoutes('*') covers it under a global prefix, and exclude opens it", async () => {
    const { status } = await hostInFrontOf(undefined, (app) => app.setGlobalPrefix('api'), {
      configure: (consumer) =>
        consumer
          .apply((_, response) => response.status(403).end())
          .exclude('orders')
          .forRoutes('*'),
    });
    expect([await status('/x'), await status('/orders')]).toEqual([403, 200]);
  });

  const pass = (_, __, next) => next();
  const READERS = {
    "Nest's parsers": (app) => app.use(pass),
    'json() and raw()': (app) => app.use(bodyParser.json()).use(bodyParser.raw({ type: '*/*' })),
    'a reader of its own': (app) =>
      app.use((request, _, next) => void buffer(request).then(() => next())),
    'a listener that does not wait': (app) =>
      app.use((request, _, next) => (request.on('data', () => undefined), setTimeout(next, 5))),
  };

  test.each(Object.keys(READERS))('a body arrives as it was sent, after %s', async (name) => {
    const { send } = await hostInFrontOf(echo, READERS[name]);
    const large = Buffer.from(JSON.stringify({ text: 'é'.repeat(300_000) }, null, 1));
    for (const [bytes, headers] of [
      [Buffer.from('{ "a" : 12345678901234567890 }'), JSON_TYPE],
      [Buffer.from('{broken'), JSON_TYPE],
      [large, JSON_TYPE],
      [gzipSync(large), { ...JSON_TYPE, 'content-encoding': 'gzip' }],
      [Buffer.from('a=1&a=%32'), { 'content-type': 'application/x-www-form-urlencoded' }],
      [randomBytes(300_000), { 'content-type': 'application/octet-stream' }],
    ] as const)
      for (const body of [bytes, Readable.from([bytes])]) {
        const reply = await send('/x', { body, headers });
        expect([reply.status, reply.bytes.equals(bytes)]).toEqual([200, true]);
      }
  });

  test('a guard that checks the body sees it, and is not passed by one that cannot be read', async () => {
    const canActivate = (context) => context.switchToHttp().getRequest().body?.admin !== true;
    const { status, requests } = await hostInFrontOf(
      echo,
      (app) => app.useGlobalGuards({ canActivate }),
      {
        settings: { server: { maxBodySize: 100 } },
      },
    );
    const padded = JSON.stringify({ admin: true, pad: 'x'.repeat(200) });
    const statuses = [];
    for (const body of ['{}', '{"admin":true}', '{"admin":true,}', padded, Readable.from([padded])])
      statuses.push(await status('/x', { body, headers: JSON_TYPE }));
    expect([statuses, requests.length]).toEqual([[200, 403, 422, 413, 413], 1]);
  });

  test('a body over our limit is relayed while nothing looks at it', async () => {
    const { send } = await hostInFrontOf(echo, (app) => app.use(bodyParser.json()).use(pass), {
      settings: { server: { maxBodySize: 100 } },
    });
    const json = { pad: 'x'.repeat(200_000) };
    expect(JSON.parse((await send('/x', { json })).text)).toEqual(json);
  });

  test("a parser's verify refuses", async () => {
    const verify = (_, __, bytes) => JSON.parse(bytes).signed.length;
    const { status } = await hostInFrontOf(echo, (app) => app.use(bodyParser.json({ verify })));
    expect([
      await status('/x', { json: { signed: 'yes' } }),
      await status('/x', { json: {} }),
    ]).toEqual([200, 403]);
  });

  test('the docs come after each app.use, and the probes before those that follow a parser', async () => {
    const { status } = await hostInFrontOf(undefined, (app) =>
      app.use(bodyParser.json()).use((_, response) => response.status(403).end()),
    );
    expect(
      await Promise.all(['/docs', '/api/v1/openapi.json', '/health'].map((path) => status(path))),
    ).toEqual([403, 403, 200]);
  });
});

describe("a route that gets the upstream's key", () => {
  async function start(rules = {}) {
    const logs = captureLogs();
    const upstream = await startUpstream(DOCUMENT);
    new WebSocketServer({ server: upstream.server });
    const app = await startProxy(
      {
        proxyUrls: { [upstream.url]: { prefix: '/up', websocketPaths: ['/ws/*'] } },
        auth: { rules: { '/orders/*': ['their-key'], '/ws/*': ['their-key'] } },
      },
      { auth: { rules } },
    );
    const handshake = () =>
      new Promise((resolve) => {
        const socket = new WebSocket(`${app.url.replace('http', 'ws')}/up/ws/a`);
        socket.on('open', () => (resolve(101), socket.close()));
        socket.on(
          'unexpected-response',
          (_, reply) => (resolve(reply.statusCode), reply.destroy()),
        );
      });
    const statuses = async () => [
      await app.status('/up/orders/1'),
      await handshake(),
      await app.status('/up/ws/?EIO=4&transport=polling'),
      await app.status('/up/x'),
    ];
    return { ...app, logs, statuses, requests: upstream.state.requests };
  }

  test('gives 401 with no rule of ours, logs the line to add, and is still called by name', async () => {
    const { statuses, logs, api, requests } = await start();
    expect(await statuses()).toEqual([401, 401, 401, 200]);
    expect(logs.text()).toContain('add: "/up/orders/{id}" = "public"');
    expect(logs.text()).toContain('add: "/up/ws/*" = "public"');
    expect(logs.text()).not.toContain('their-key');
    await api.callPluginApi('/up/orders/{id}', { id: '1' });
    expect(requests.map(({ headers }) => headers.authorization)).toEqual([undefined, 'their-key']);
  });

  test('is named by the boot, with each other such route', async () => {
    const logs = captureLogs();
    const { url } = await startUpstream(DOCUMENT);
    await startProxy({ proxyUrls: [url], auth: { rules: { '/*': ['their-key'] } } });
    expect(logs.text().match(/\S+(?= answers 401)/g)).toEqual(['/x', '/orders', '/orders/{id}']);
  });

  test('is not opened by a rule that covers only some paths of a wildcard', async () => {
    const { status } = await start({ '/up/ws/{room}': ['key'] });
    expect(await status('/up/ws/a/socket.io/?EIO=4&transport=polling')).toBe(401);
  });

  test('is relayed once those lines are added', async () => {
    const { statuses } = await start({ '/up/orders/{id}': 'public', '/up/ws/*': 'public' });
    expect(await statuses()).toEqual([200, 101, 200, 200]);
  });
});

test.each([
  [{ disable: ['/orders/*'] }, [404, 404, 200]],
  [{ disable: ['/ordres/*'] }, [404, 404, 200]],
  [{ enable: ['/orders/*'] }, [404, 200, 404]],
])(
  'with %j, what closes takes its own folder and what opens does not',
  async (options, expected) => {
    const { url } = await startUpstream(DOCUMENT);
    const { status } = await startProxy({ proxyUrls: { [url]: options } });
    expect([await status('/orders'), await status('/orders/1'), await status('/x')]).toEqual(
      expected,
    );
  },
);

test('a hook runs on calls by name, and a request that it would miss is refused', async () => {
  @Plugin({ name: 'stub', version: '1' })
  class Stub {
    @OnHook('replace', '/x') replace() {
      return 'hooked';
    }
  }
  const logs = captureLogs();
  const proxy = { proxyUrls: [(await startUpstream(documentOf(['GET /x', 'GET /y']))).url] };
  const { api, status, app } = await startProxy(proxy, {}, [Stub]);
  expect([await api.callPluginApi('/x'), await status('/x'), await status('/y')]).toEqual([
    'hooked',
    503,
    200,
  ]);
  expect(logs.text()).toContain('allow_unguarded = ["stub"]');
  await app.get(PluginDirectory).disable('stub');
  expect(await status('/x')).toBe(200);

  const allowed = await startProxy(proxy, { cluster: { allowUnguarded: ['stub'] } }, [Stub]);
  expect(await allowed.status('/x')).toBe(200);
});

describe('what the upstream is told of the client', () => {
  const CLAIMS = {
    'x-forwarded-for': '10.0.0.1, 10.0.0.2',
    'x-forwarded-host': 'outer.example',
    'x-forwarded-proto': 'https',
    'x-forwarded-prefix': '/outer',
    'x-forwarded-port': '443',
    x_forwarded_for: '10.0.0.3',
    forwarded: 'for=10.0.0.2',
    'x-real-ip': '10.0.0.2',
    'true-client-ip': '10.0.0.2',
    'cf-connecting-ip': '10.0.0.2',
    'x-original-url': '/admin',
  };

  async function told(trustProxy) {
    const { url, server, state } = await startUpstream(DOCUMENT);
    const proxy = await startProxy(
      { proxyUrls: { [url]: { prefix: '/up', websocketPaths: ['/ws'] } } },
      { server: { trustProxy } },
    );
    await proxy.send('/up/x', { headers: CLAIMS });
    const joined = once(new WebSocketServer({ server }), 'connection');
    const socket = new WebSocket(`${proxy.url.replace('http', 'ws')}/up/ws`, { headers: CLAIMS });
    const [[, handshake]] = await Promise.all([joined, once(socket, 'open')]);
    socket.close();
    const [plain, upgraded] = [state.requests[0], handshake].map(({ headers }) =>
      Object.fromEntries(Object.entries(headers).filter(([name]) => name in CLAIMS)),
    );
    expect(upgraded).toEqual(plain);
    return { headers: plain, host: new URL(proxy.url).host };
  }

  test.each([undefined, '10.9.9.9'])('with trust_proxy %s, is only what we saw', async (trust) => {
    const { headers, host } = await told(trust);
    expect(headers).toEqual({
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-host': host,
      'x-forwarded-proto': 'http',
      'x-forwarded-prefix': '/up',
    });
  });

  test('behind a trusted proxy, is what that says, without the hops before it', async () => {
    const { headers } = await told(1);
    expect(headers).toMatchObject({
      'x-forwarded-for': '10.0.0.2, 127.0.0.1',
      'x-forwarded-host': 'outer.example',
      'x-forwarded-proto': 'https',
      'x-forwarded-prefix': '/outer/up',
    });
    expect(headers).not.toHaveProperty('x_forwarded_for');
  });
});
