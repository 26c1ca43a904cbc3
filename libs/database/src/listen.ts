import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from 'pg';

const RETRY_MS = 1000;
/** A connection that has gone silent shows only when it is asked something. */
const PING_MS = 30_000;

/** Listens on a connection of its own, and on a new one when that breaks. Returns what stops it. */
export function listen(
  createClient: () => Client,
  channel: string,
  listener: (payload?: string) => void,
): () => void {
  let [isStopped, end] = [false, (): void => undefined];
  const session = async (client: Client): Promise<void> => {
    let ping: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      end = () => resolve();
      const hear = (): Promise<unknown> => client.query(`LISTEN "${channel}"`);
      client.on('error', end).on('notification', ({ payload }) => listener(payload));
      client
        .connect()
        .then(hear)
        .then(() => listener(), end);
      ping = setInterval(() => void hear().catch(end), PING_MS).unref();
    });
    clearInterval(ping);
    client.connection.stream.destroy();
  };
  void (async () => {
    while (!isStopped) await session(createClient()).then(() => sleep(RETRY_MS, 0, { ref: false }));
  })();
  return () => {
    isStopped = true;
    end();
  };
}
