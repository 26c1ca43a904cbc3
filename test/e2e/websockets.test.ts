import { once } from 'node:events';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import fc from 'fast-check';
import { FramexModule } from 'framex';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { startHost } from '../support/app.js';
import { openSocket } from '../support/socket.js';
import { routed, spellingsOf } from '../support/spellings.js';
import { documentOf, OPEN, startProxy, startUpstream } from '../support/upstream.js';

const OURS = { authorization: 'ours' };

async function connect(url: string, headers = {}) {
  const socket = new WebSocket(url.replace('http', 'ws'), ['chat'], { headers });
  onTestFinished(() => socket.terminate());
  await once(socket, 'open');
  return socket;
}

async function start(server = {}) {
  const upstream = await startUpstream(documentOf(['POST /x']));
  const sockets = new WebSocketServer({
    server: upstream.server,
    verifyClient: ({ req }) => !req.url.includes('closed'),
  });
  const accepted = [];
  sockets.on('connection', (socket, { url, headers }) => {
    accepted.push({ socket, url, headers });
    socket.on('error', () => undefined).on('message', (message) => socket.send(message));
  });
  const options = { prefix: '/up', websocketPaths: ['/ws/*'], disable: ['/ws/admin'] };
  const proxy = await startProxy(
    { proxyUrls: { [upstream.url]: options }, auth: { rules: { '/ws/*': ['theirs'] } } },
    { server, auth: { rules: { '/up/ws/*': ['ours'] } } },
  );
  return { ...proxy, upstream, accepted };
}

test("a client talks both ways with the upstream's key, and each side sees the other close", async () => {
  const { url, accepted } = await start();
  const client = await connect(`${url}/up/ws/room?a=1`, OURS);
  const big = Buffer.alloc(3_000_000, 7);
  client.send(big);
  expect([client.protocol, big.equals((await once(client, 'message'))[0])]).toEqual(['chat', true]);
  expect(accepted[0]).toMatchObject({ url: '/ws/room?a=1', headers: { authorization: 'theirs' } });
  accepted[0].socket.close(4001, 'bye');
  expect((await once(client, 'close')).map(String)).toEqual(['4001', 'bye']);

  (await connect(`${url}/up/ws/room`, OURS)).terminate();
  expect((await once(accepted[1].socket, 'close'))[0]).toBe(1006);
  const last = await connect(`${url}/up/ws/room`, OURS);
  accepted[2].socket.terminate();
  expect((await once(last, 'close'))[0]).toBe(1006);
});

test("a client's Proxy-Connection stops at us", async () => {
  const { url, accepted } = await start();
  await connect(`${url}/up/ws/room`, { ...OURS, 'proxy-connection': 'keep-alive' });
  expect(accepted[0].headers).not.toHaveProperty('proxy-connection');
});

test('a refusal has its status', async () => {
  const { url, upstream, accepted } = await start();
  for (const [path, headers, status] of [
    ['/up/ws/room', {}, 401],
    ['/up/ws/admin', OURS, 404],
    ['/up/other', {}, 404],
    ['/up/ws/closed', OURS, 401],
  ] as const)
    await expect(connect(url + path, headers)).rejects.toThrow(`response: ${status}`);
  upstream.stop();
  await expect(connect(`${url}/up/ws/room`, OURS)).rejects.toThrow('response: 502');
  expect(accepted).toEqual([]);
});

test('a request that offers another upgrade is an ordinary one', async () => {
  const { raw } = await start();
  const reply = await raw('/up/x', {
    method: 'POST',
    body: 'a',
    headers: { connection: 'Upgrade', upgrade: 'h2c' },
  });
  expect(reply).toMatchObject({ status: 200, text: '{"method":"POST","url":"/x"}' });
});

test('connections drain at shutdown, and are cut when its time is up', async () => {
  const { url, app, accepted } = await start({ shutdownTimeout: 2 });
  const client = await connect(`${url}/up/ws/room`, OURS);
  const closing = Promise.all([
    app.close(),
    once(client, 'close'),
    once(accepted[0].socket, 'close'),
  ]);
  await expect
    .poll(() =>
      fetch(url).then(
        () => 'open',
        () => 'closed',
      ),
    )
    .toBe('closed');
  client.send('still here');
  expect(String((await once(client, 'message'))[0])).toBe('still here');
  await closing;
});

test('no spelling of an upgrade reaches a disabled path, or one that is not listed', async () => {
  const { url, accepted } = await start();
  const upgrade = async (path: string) => {
    const { socket } = await openSocket(url);
    socket.write(
      `GET ${path} HTTP/1.1\r\nHost: a\r\nAuthorization: ours\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'A'.repeat(22)}==\r\n\r\n`,
    );
    await once(socket, 'data');
    socket.destroy();
  };
  await fc.assert(
    fc.asyncProperty(
      spellingsOf('/up/ws/admin', '/up/ws/a/../admin', '/up/ws/../other', '/up/ws/fine'),
      upgrade,
    ),
    { numRuns: 500 },
  );
  const reached = accepted.map((each) => routed(each.url));
  expect(reached).toContain('/ws/fine');
  expect(reached.filter((path) => path === '/ws/admin' || !path.startsWith('/ws/'))).toEqual([]);
});

test('a refusal tells the client what the upstream wants, without our key', async () => {
  const upstream = await startUpstream(documentOf([]), ({ headers }, response) =>
    response
      .writeHead(401, { 'www-authenticate': `Bearer error="${headers.authorization}"` })
      .end(),
  );
  const { url } = await startProxy(
    {
      proxyUrls: { [upstream.url]: { websocketPaths: ['/ws'] } },
      auth: { rules: { '/ws': ['theirs'] } },
    },
    OPEN,
  );
  const [, reply] = await once(
    new WebSocket(`${url.replace('http', 'ws')}/ws`),
    'unexpected-response',
  );
  expect([reply.statusCode, reply.headers['www-authenticate']]).toEqual([
    401,
    'Bearer error="[hidden]"',
  ]);
  reply.destroy();
});

test.each([
  ['is idle', 600],
  ["is still busy when the shutdown's time is up", 1],
])('both sides get 1001 from a connection that %s', async (how, shutdownTimeout) => {
  const { url, app, accepted } = await start({ shutdownTimeout });
  const client = await connect(`${url}/up/ws/room`, OURS);
  const echo = () => how !== 'is idle' && client.send('again');
  client.on('message', () => setTimeout(echo, 50)).send('first');
  const closed = [client, accepted[0].socket].map(
    async (socket) => (await once(socket, 'close'))[0],
  );
  await app.close();
  expect(await Promise.all(closed)).toEqual([1001, 1001]);
});

describe('a stock Socket.IO client', () => {
  async function startChat(websocketPaths: string[], server = {}) {
    const upstream = await startUpstream(documentOf([]));
    const chat = new Server(upstream.server);
    chat.on('connection', (socket) =>
      socket.on('ask', (text, answer) => answer([text, socket.handshake.headers.authorization])),
    );
    onTestFinished(() => chat.engine.close());
    const proxy = await startProxy(
      {
        proxyUrls: { [upstream.url]: { prefix: '/up', websocketPaths } },
        auth: { rules: { '/*': ['theirs'] } },
      },
      { server, auth: { rules: { '/up/*': ['ours'] } } },
    );
    const open = (options: object) => {
      const socket = io(proxy.url, {
        path: '/up/socket.io',
        reconnection: false,
        forceNew: true,
        ...options,
      });
      onTestFinished(() => void socket.close());
      return socket as any;
    };
    return { ...proxy, upstream, open };
  }

  test.each(['/socket.io/*', '/socket.io', '/socket.io/', '/*'])(
    'polls and upgrades through %s, with its key',
    async (pattern) => {
      const { open } = await startChat([pattern]);
      const socket = open({ extraHeaders: OURS });
      const upgraded = once(socket.io.engine, 'upgrade');
      expect(await socket.emitWithAck('ask', 'one')).toEqual(['one', 'theirs']);
      await upgraded;
      expect([socket.io.engine.transport.name, await socket.emitWithAck('ask', 'two')]).toEqual([
        'websocket',
        ['two', 'theirs'],
      ]);
      const [refusal] = await once(open({}), 'connect_error');
      expect(refusal.description).toBe(401);
    },
  );

  test('that only polls takes no place, and does not hold up a shutdown', async () => {
    const ingressConfig = { maxOngoingRequests: 1 };
    const { open, app } = await startChat(['/socket.io/*'], {
      ingressConfig,
      shutdownTimeout: 600,
    });
    const socket = open({ extraHeaders: OURS, transports: ['polling'] });
    expect(await socket.emitWithAck('ask', 'one')).toEqual(['one', 'theirs']);
    const gone = once(socket, 'disconnect');
    await app.close();
    expect((await gone)[0]).toBe('transport error');
  });

  test('opens no other route of the upstream', async () => {
    const { status, upstream } = await startChat(['/*']);
    for (const path of [
      '/up/admin?EIO=4&transport=polling',
      '/up/socket.io/socket.io.js',
      '/up/socket.io/',
    ])
      expect(await status(path, { headers: OURS })).toBe(404);
    expect(upstream.state.requests).toEqual([]);
  });
});

@WebSocketGateway({ path: '/live' })
class Gateway {
  @SubscribeMessage('ping') ping() {
    return 'pong';
  }
}

const host = (Adapter) =>
  startHost(
    {
      imports: [FramexModule.forRoot({ settings: { auth: { rules: { '/live': ['ours'] } } } })],
      providers: [Gateway],
    },
    (app) => app.useWebSocketAdapter(new Adapter(app)),
  );

test("auth.rules cover a Nest gateway's upgrades", async () => {
  const { url } = await host(WsAdapter);
  await expect(connect(`${url}/live`)).rejects.toThrow('response: 401');
  const client = await connect(`${url}/live`, OURS);
  client.send('{"event":"ping"}');
  expect(String((await once(client, 'message'))[0])).toBe('"pong"');
  client.close();
});

test("and Socket.IO's long polling", async () => {
  const { status } = await host(IoAdapter);
  const path = '/live/?EIO=4&transport=polling';
  expect([await status(path), await status(path, { headers: OURS })]).toEqual([401, 200]);
});
