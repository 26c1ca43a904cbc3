import { setTimeout as sleep } from 'node:timers/promises';
import { Redirect, Req } from '@nestjs/common';
import { FramexModule, makeStreamEvent, OnRequest, Plugin } from 'framex';
import { expect, test } from 'vitest';
import { startApp, startHost } from '../support/app.js';
import { collect } from '../support/client.js';
import { startWorker } from '../support/cluster.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { startService } from '../support/process.js';
import { startNats } from '../support/programs.js';
import { openSocket } from '../support/socket.js';
import { documentOf, startProxy, startUpstream } from '../support/upstream.js';

async function* quiet() {
  await sleep(300);
  yield makeStreamEvent('tick', { n: 1 }, { id: 7, retry: 500 });
  await sleep(300);
}

@Plugin({ name: 'edge', version: '1' })
class Edge {
  @OnRequest('/who') who(@Req() { ip, protocol }) {
    return [ip, protocol];
  }
  @OnRequest('/old') @Redirect('/api/v1/who') old() {}
  @OnRequest('/away') @Redirect('//example.com/x') away() {}
  @OnRequest('/quiet', { stream: true }) events() {
    return quiet();
  }
  @OnRequest('/raw', { stream: true, rawResponse: true }) async *raw() {
    yield sleep(300, 'a');
  }
}

const edge = (server = {}, rest = {}) =>
  startApp({ plugins: [Edge], settings: { server, ...rest } });
const FORWARDED = {
  headers: { 'x-forwarded-for': '203.0.113.9, 10.0.0.1', 'x-forwarded-proto': 'https' },
};
const TICK = 'event: tick\nid: 7\nretry: 500\ndata: {"n":1}\n\n';

test('an idle connection outlasts a balancer, and closes when the setting says', async () => {
  expect((await (await edge()).send('/ping')).headers.get('keep-alive')).toBe('timeout=72');
  const { socket, closed } = await openSocket((await edge({ keepAliveTimeout: 1 })).url);
  socket.write('GET /ping HTTP/1.1\r\nHost: test\r\n\r\n');
  expect(await closed).toContain('Keep-Alive: timeout=1\r\n');
});

test.each([
  [{}, 'timeout=5'],
  [{ keepAliveTimeout: 90 }, 'timeout=90'],
])("a host's server changes only for a setting: %j", async (server, header) => {
  const { send } = await startHost({ imports: [FramexModule.forRoot({ settings: { server } })] });
  expect((await send('/ping')).headers.get('keep-alive')).toBe(header);
});

test.each([
  [undefined, '127.0.0.1', 'http'],
  [true, '203.0.113.9', 'https'],
  [1, '10.0.0.1', 'https'],
  ['loopback, 10.0.0.0/8', '203.0.113.9', 'https'],
  [['192.168.0.0/16'], '127.0.0.1', 'http'],
])('trust_proxy = %j', async (trustProxy, ...expected) => {
  expect(await (await edge({ trustProxy })).data('/api/v1/who', FORWARDED)).toEqual(expected);
});

test('trust_proxy and root_path refuse what they cannot read', async () => {
  await expect(edge({ trustProxy: 'nginx' })).rejects.toThrow(
    'server.trust_proxy must be true, false',
  );
  await expect(edge({ rootPath: 'https://a.example/shop' })).rejects.toThrow(
    /root_path.*"\/shop"/s,
  );
});

test("a worker takes the ingress's word for the client, and its streams have pings and ids", async () => {
  const { env } = await startNats();
  const members = `@framex.OnRequest('/who') who(@Req() request) { return [request.ip, request.protocol]; }
    @framex.OnRequest('/quiet', { stream: true }) async *quiet() { await new Promise((done) => setTimeout(done, 300)); yield framex.makeStreamEvent('tick', { n: 1 }, { id: 7, retry: 500 }); }`;
  startWorker(
    { 'a.ts': `import { Req } from '@nestjs/common';\n${pluginSource('a', { members })}` },
    { ...env, SERVER__STREAM_PING_INTERVAL: '0.1' },
  );
  const relay = pluginSource('b', {
    options: `requiredRemoteApis: ['/api/v1/quiet']`,
    members: `constructor(private readonly api: framex.PluginApiService) {}
    @framex.OnRequest('/again', { stream: true }) again() { return this.api.callPluginApi('/api/v1/quiet'); }`,
  });
  const { data, send, status } = await startService(['--use-cluster', '--load-plugins', '.'], {
    cwd: folderWith({ 'b.ts': relay }),
    env: { ...env, SERVER__TRUST_PROXY: '1' },
  });
  await expect.poll(() => status('/api/v1/who'), { timeout: 30_000 }).toBe(200);
  expect(await data('/api/v1/who', FORWARDED)).toEqual(['10.0.0.1', 'https']);
  expect((await send('/api/v1/quiet')).text).toContain(`: ping\n\n${TICK}`);
  await expect.poll(async () => (await send('/api/v1/again')).text).toContain(TICK);
});

test('a quiet stream gets comments, before its first event too, but not a raw one', async () => {
  const { send, api } = await edge({ streamPingInterval: 0.1 });
  expect((await send('/api/v1/quiet')).text.replace(/(: ping\n\n)+/g, '…')).toBe(
    `…${TICK}…event: finish\ndata: {}\n\n`,
  );
  expect((await send('/api/v1/raw')).text).toBe('a');
  expect(await collect(await api.callPluginApi('/api/v1/quiet'))).toEqual([
    { event: 'tick', data: { n: 1 }, id: '7', retry: 500 },
  ]);
  expect((await (await edge({ streamPingInterval: 0 })).send('/api/v1/quiet')).text).not.toContain(
    'ping',
  );
});

test.each([{ id: 'a\nb' }, { id: 'a\0' }, { retry: -1 }, { retry: 1.5 }])(
  'an event cannot have %j',
  (options) => {
    expect(() => makeStreamEvent('a', 1, options)).toThrow(
      `An event's ${Object.keys(options)[0]} must`,
    );
  },
);

test('below a root path, the document and redirects name it, whether or not the proxy strips it', async () => {
  const { send, status } = await edge(
    { rootPath: '/shop/' },
    { auth: { rules: { '/api/v1/who': ['key'] } } },
  );
  for (const root of ['', '/shop']) {
    expect((await send(`${root}/api/v1/openapi.json`)).body.servers).toEqual([{ url: '/shop' }]);
    expect((await send(`${root}/api/v1/old`)).headers.get('location')).toBe('/shop/api/v1/who');
    expect((await send(`${root}/api/v1/away`)).headers.get('location')).toBe('//example.com/x');
    expect(await status(`${root}/api/v1/who`)).toBe(401);
  }
});

test('a root path that our own paths begin with is not stripped from them', async () => {
  const { status } = await edge({ rootPath: '/api' });
  for (const path of ['/api/v1/who', '/api/api/v1/who', '/api/v1/openapi.json', '/api/docs'])
    expect([path, await status(path)]).toEqual([path, 200]);
});

test("an upstream's redirect and the login stay below the root path", async () => {
  const upstream = await startUpstream(documentOf(['GET /a']), (_, response) =>
    response.writeHead(307, { location: '/b' }).end(),
  );
  const oauth = {
    clientId: 'a',
    clientSecret: 'b',
    baseUrl: upstream.url,
    appUrl: 'https://example.com',
    redirectUri: '/callback',
    jwtSecret: 'x'.repeat(32),
  };
  const { send } = await startProxy(
    { proxyUrls: [upstream.url] },
    { server: { rootPath: '/shop' }, auth: { oauth } },
  );
  expect((await send('/a')).headers.get('location')).toBe('/shop/b');
  expect(
    new URL((await send('/docs')).headers.get('location')!).searchParams.get('redirect_uri'),
  ).toBe('https://example.com/shop/callback');
});
