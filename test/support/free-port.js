import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';

async function listenOn(port) {
  const server = createServer().listen(port, '127.0.0.1').unref();
  try {
    await once(server, 'listening');
    return server;
  } catch (error) {
    if (error.code !== 'EADDRINUSE') throw error;
  }
}

/**
 * A port that stays free until it is used, and while its server restarts. It lies below those that the system gives out
 * for port 0 and for outgoing connections. Other callers pass it by, since this process holds its twin until it ends.
 */
export async function freePort() {
  for (let tries = 0; tries < 100; tries++) {
    const port = 12_000 + 10 * randomInt(1000); // Replicas' debuggers take the next few.
    const probe = (await listenOn(port + 10_000)) && (await listenOn(port));
    if (!probe) continue;
    await once(probe.close(), 'close');
    return port;
  }
  throw new Error('No port from 12000 to 21990 is free');
}
