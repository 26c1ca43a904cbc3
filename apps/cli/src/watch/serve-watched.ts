import type { Server } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import type { FramexApplication } from '#framex';

/** Set for a service under `--watch`: the address at which the watcher takes its connections. */
export const ADDRESS_VARIABLE = 'FRAMEX_WATCHER_ADDRESS';

/** Serves the connections that the watcher hands over. Nest must open a port too, which nobody is told of. */
export async function serveWatched(app: FramexApplication, address: AddressInfo): Promise<void> {
  const server: Server = app.getHttpServer();
  server.address = () => address;
  await app.listen(0, '127.0.0.1');
  const end = (): void => void process.kill(process.pid, 'SIGTERM');
  if (!process.connected) return end();
  process.on('message', (_, socket) => socket && server.emit('connection', socket as Socket));
  process.once('disconnect', end);
  process.send?.('serving');
}
