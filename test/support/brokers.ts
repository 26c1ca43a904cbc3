import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect, nkeys } from '@nats-io/transport-node';
import { expect, onTestFinished } from 'vitest';
import { folderWith } from './folder.js';
import { freePort } from './process.js';
import { natsServer } from './programs.js';
import { startRelay } from './relay.js';

/** Three `nats-server`s as one cluster, for this test alone. `config` is added to each one's own. */
export async function startBrokers(config = '') {
  const ports = [await freePort(), await freePort(), await freePort()];
  const routes = ports.map((port) => `"nats://127.0.0.1:${port}"`).join();
  const nodes = await Promise.all(
    ports.map(async (port, index) => {
      const own = `server_name: n${index}\ncluster { name: test, listen: "127.0.0.1:${port}", routes: [${routes}] }\n`;
      const node = await natsServer(
        '-c',
        join(folderWith({ 'nats.conf': own + config }), 'nats.conf'),
      );
      onTestFinished(() => node.remove());
      return node.start();
    }),
  );
  const urls = nodes.map(({ url }) => url);
  return {
    nodes,
    urls,
    env: { CLUSTER__SERVERS: JSON.stringify(urls), CLUSTER__STORE_IN_BROKER: 'true' },
  };
}

/** As `startBrokers`, but the others reach the first only through a relay. It cannot dial them. */
export async function startBrokersWithRelay() {
  const [first, second, third, nowhere] = await Promise.all([0, 1, 2, 3].map(freePort));
  const relay = await startRelay(first);
  onTestFinished(relay.close);
  const nodes = await Promise.all(
    [
      [first, relay.port, [nowhere]],
      [second, nowhere, [relay.port, third]],
      [third, nowhere, [relay.port, second]],
    ].map(async ([port, advertised, peers]: any, index) => {
      const routes = peers.map((peer) => `"nats://127.0.0.1:${peer}"`).join();
      const config = `server_name: n${index}\ncluster { name: test, listen: "127.0.0.1:${port}", advertise: "127.0.0.1:${advertised}", routes: [${routes}] }\n`;
      const node = await natsServer('-c', join(folderWith({ 'nats.conf': config }), 'nats.conf'));
      onTestFinished(() => node.remove());
      return node.start();
    }),
  );
  return { nodes, relay };
}

/** An operator's view of the brokers. */
export async function inspect(servers: string[], options = {}) {
  const nats = await connect({
    servers,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 100,
    ...options,
  });
  onTestFinished(() => nats.close());
  const { streams } = await jetstreamManager(nats, { checkAPI: false, timeout: 1000 });
  const info = (bucket: string) => streams.info(`KV_framex_${bucket}`);
  return {
    nats,
    streams,
    info,
    /** The index of the node that leads a bucket. */
    async leaderOf(bucket: string) {
      let leader;
      await expect
        .poll(async () => (leader = (await info(bucket)).cluster?.leader), { timeout: 30_000 })
        .toBeTruthy();
      return Number(leader.slice(1));
    },
  };
}

function signed(issuer, subject, nats: object) {
  const encode = (value: object) => Buffer.from(JSON.stringify(value)).toString('base64url');
  const sub = subject.getPublicKey();
  const claims = {
    jti: createHash('sha256').update(sub).digest('hex'),
    iat: 1,
    iss: issuer.getPublicKey(),
    sub,
    name: sub,
    nats: { ...nats, version: 2 },
  };
  const text = `${encode({ typ: 'JWT', alg: 'ed25519-nkey' })}.${encode(claims)}`;
  return `${text}.${Buffer.from(issuer.sign(Buffer.from(text))).toString('base64url')}`;
}

/** What `nsc` would make: the brokers' config, and a creds file for a user with these rights. */
export function operatorMode(rights: { publish: string[]; subscribe: string[] }) {
  const [operator, system, account, user] = [
    nkeys.createOperator(),
    nkeys.createAccount(),
    nkeys.createAccount(),
    nkeys.createUser(),
  ];
  const open = { subs: -1, data: -1, payload: -1 };
  const limits = { ...open, imports: -1, exports: -1, wildcards: true, conn: -1, leaf: -1 };
  const storage = { mem_storage: -1, disk_storage: -1, streams: 2, consumer: 1 };
  const token = signed(account, user, {
    type: 'user',
    ...open,
    pub: { allow: rights.publish },
    sub: { allow: rights.subscribe },
  });
  const creds = `-----BEGIN NATS USER JWT-----\n${token}\n------END NATS USER JWT------\n\n-----BEGIN USER NKEY SEED-----\n${Buffer.from(user.getSeed())}\n------END USER NKEY SEED------\n`;
  return {
    credsFile: join(folderWith({ 'user.creds': creds }), 'user.creds'),
    config: `operator: "${signed(operator, operator, { type: 'operator' })}"
system_account: ${system.getPublicKey()}
resolver: MEMORY
resolver_preload: {
  ${system.getPublicKey()}: "${signed(operator, system, { type: 'account', limits })}"
  ${account.getPublicKey()}: "${signed(operator, account, { type: 'account', limits: { ...limits, ...storage } })}"
}`,
  };
}
