import { once } from 'node:events';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import fc from 'fast-check';
import { FramexModule } from 'framex';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { startHost } from '../support/app.js';
import { openSocket } from '../support/socket.js';
import { routed, spellingsOf } from '../support/spellings.js';
import { documentOf, startProxy, startUpstream } from '../support/upstream.js';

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
  expect(reply).toEqual({ status: 200, text: '{"method":"POST","url":"/x"}' });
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
