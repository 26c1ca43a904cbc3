import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { BootError, messageOf } from '#common';
import { denialOf, isBrokerError, isFinal } from './broker-errors.js';
import type { Bucket } from './bucket.js';
import { persist } from './persist.js';

function explain(error: unknown, { name }: Bucket): string {
  const denial = denialOf(error);
  if (denial) return `${denial}. Give it the rights that the manual lists under "Cluster mode".`;
  if (isBrokerError(error, 'noJetStream'))
    return "The broker has no JetStream for this account. Enable it in the account's settings.";
  if (isBrokerError(error, 'needsCluster'))
    return 'cluster.copies is above 1, but the broker is not part of a NATS cluster.';
  if (isBrokerError(error, 'needsMaxBytes'))
    return `The account has max_bytes_required, so make the bucket with a limit first: nats kv add ${name} --max-bucket-size 1GB`;
  return `The bucket "${name}" cannot be opened: ${messageOf(error)}.`;
}

/** Makes the bucket, or gives it the copies that are wanted. Waits for brokers that are restarting. Returns its copies. */
export async function prepareBucket(
  bucket: Bucket,
  copies: number | undefined,
  isConnected: () => boolean,
  keepTrying: () => boolean,
): Promise<number> {
  const logger = new Logger('Cluster');
  const prepare = async (): Promise<number> => {
    const { num_replicas: now } = (await bucket.info()).config;
    await bucket.tryRights();
    if (copies === undefined || copies === now) return now;
    await bucket.resize(copies);
    logger.log(`The bucket "${bucket.name}" goes from ${now} to ${copies} copies.`);
    return copies;
  };
  for (let warned = false; ; warned = true) {
    try {
      return await persist(prepare, isConnected);
    } catch (error) {
      if (isFinal(error) || !keepTrying()) throw new BootError(explain(error, bucket));
      if (!warned) logger.warn(`${explain(error, bucket)} Waiting for the brokers.`);
      await sleep(250);
    }
  }
}
