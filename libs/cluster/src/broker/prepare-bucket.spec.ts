import { readFileSync } from 'node:fs';
import { credsAuthenticator } from '@nats-io/transport-node';
import { expect, test } from 'vitest';
import { inspect, operatorMode, startBrokers } from '../../../../test/support/brokers.js';
import { NATS } from '../../../../test/support/programs.js';
import { Bucket } from './bucket.js';
import { prepareBucket } from './prepare-bucket.js';

const always = () => true;

test.skipIf(!NATS)(
  'members that boot together fit into an account with room for two buckets, and a third is refused',
  async () => {
    const { config, credsFile } = operatorMode({ publish: ['>'], subscribe: ['>'] });
    const { urls } = await startBrokers(config);
    const { nats, streams } = await inspect(urls, {
      authenticator: credsAuthenticator(readFileSync(credsFile)),
    });
    await expect.poll(() => streams.names().next(), { timeout: 30_000 }).toEqual([]);
    const prepare = (name: string) =>
      prepareBucket(new Bucket(nats, name, { replicas: 3 }), 3, always, always);

    const names = Array(8).fill(['members', 'store']).flat();
    expect(await Promise.all(names.map(prepare))).toEqual(Array(16).fill(3));
    await expect(prepare('third')).rejects.toThrow('maximum number of streams reached');
  },
  90_000,
);
