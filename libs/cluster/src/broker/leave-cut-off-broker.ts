import { Logger } from '@nestjs/common';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect, type NatsConnection } from '@nats-io/transport-node';
import type { FramexSettings } from '#config';
import { optionsOf } from './connect-broker.js';

const WAIT_MS = 2000;

/**
 * A node that has lost its peers goes on serving its clients, who then reach nobody. An election looks the same from
 * here, and a move would break the calls that go on through one. So this moves only if another node can read the bucket.
 */
export async function leaveCutOffBroker(
  nats: NatsConnection,
  settings: FramexSettings['cluster'],
  bucket: string,
): Promise<void> {
  const own = nats.info?.server_id;
  // One name may stand for several nodes, so each is tried.
  for (const server of nats.info?.cluster ? settings.servers : []) {
    const options = { ...optionsOf(settings), servers: server, reconnect: false, timeout: WAIT_MS };
    const other = await connect(options).catch(() => undefined);
    const isBetter = other && other.info?.server_id !== own && (await canRead(other, bucket));
    await other?.close();
    if (!isBetter) continue;
    if ((await canRead(nats, bucket)) || nats.info?.server_id !== own) return;
    new Logger('Cluster').warn(
      `The broker at ${nats.getServer()} is cut off from its peers. Moving to another.`,
    );
    return nats.reconnect();
  }
}

/** Only the bucket's leader answers this, be the key there or not. */
async function canRead(nats: NatsConnection, bucket: string): Promise<boolean> {
  try {
    const { streams } = await jetstreamManager(nats, { checkAPI: false, timeout: WAIT_MS });
    await streams.getMessage(`KV_${bucket}`, { last_by_subj: `$KV.${bucket}.rights` });
    return true;
  } catch {
    return false;
  }
}
