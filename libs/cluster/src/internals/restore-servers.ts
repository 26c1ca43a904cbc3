import type { NatsConnection } from '@nats-io/transport-node';
import { assume } from '#common';

interface Pool {
  getServers(): { src: string }[];
  addServer(url: string): void;
  getCurrentServer(): { src: string };
}

/**
 * The client forgets for good each server that was down at its first connect, and after that connect tries the same one
 * first. This puts them back, with the current one last. Its own `setServers` comes with a version that needs Node 22.
 */
export function restoreServers(nats: NatsConnection, servers: readonly string[]): void {
  const pool = (nats as { protocol?: { servers?: Pool } }).protocol?.servers;
  assume(
    pool && 'addServer' in pool,
    '@nats-io/transport-node',
    'it keeps its servers in protocol.servers',
  );
  const kept = pool.getServers();
  for (const url of servers) if (!kept.some(({ src }) => src === url)) pool.addServer(url);
  kept.push(...kept.splice(kept.indexOf(pool.getCurrentServer()), 1));
}
