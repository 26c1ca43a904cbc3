import { once } from 'node:events';
import { createServer } from 'node:net';
import { connect } from '@nats-io/transport-node';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../../../test/support/process.js';
import { restoreServers } from './restore-servers.js';

/** As much of a broker as a connect needs. */
async function listen(port: number) {
  const server = createServer((socket) => {
    socket.write('INFO {"version":"2.9.0","max_payload":1024}\r\n');
    socket.on('data', () => socket.write('PONG\r\n')).on('error', () => undefined);
  });
  onTestFinished(() => void server.close());
  await once(server.listen(port, '127.0.0.1'), 'listening');
}

test('a reconnect goes to the other server, though that was down at the first connect', async () => {
  const [late, first] = [await freePort(), await freePort()];
  const servers = [late, first].map((port) => `127.0.0.1:${port}`);
  await listen(first);
  const nats = await connect({ servers, noRandomize: true, reconnectTimeWait: 10 });
  onTestFinished(() => nats.close());
  await listen(late);

  restoreServers(nats, servers);
  await nats.reconnect();

  await expect.poll(() => nats.getServer()).toBe(servers[0]);
});
