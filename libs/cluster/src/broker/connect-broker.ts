import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import {
  AuthorizationError,
  connect,
  credsAuthenticator,
  type NatsConnection,
  type NodeConnectionOptions,
} from '@nats-io/transport-node';
import { BootError, messageOf } from '#common';
import { type FramexSettings } from '#config';
import { restoreServers } from '../internals/restore-servers.js';

const RETRY_MS = 250;

function read(key: string, file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    throw new BootError(`cluster.${key} cannot be read: ${messageOf(error)}`);
  }
}

export function optionsOf({
  servers,
  token,
  user,
  password,
  credsFile,
  tls,
}: FramexSettings['cluster']): NodeConnectionOptions {
  if (servers.some((server) => server.includes('@'))) {
    throw new BootError(
      'cluster.servers has a URL with credentials. Put them in cluster.token, or in cluster.user and cluster.password.',
    );
  }
  const pem = (key: string, file: string | undefined): string | undefined =>
    file && read(`tls.${key}`, file).toString();
  const secure = tls && {
    ca: pem('ca_file', tls.caFile),
    cert: pem('cert_file', tls.certFile),
    key: pem('key_file', tls.keyFile),
  };
  return {
    servers,
    token,
    user,
    pass: password,
    authenticator: credsFile ? credsAuthenticator(read('creds_file', credsFile)) : undefined,
    tls: secure ?? (servers.some((server) => server.startsWith('tls://')) ? {} : undefined),
    maxReconnectAttempts: -1,
    reconnectTimeWait: RETRY_MS,
    ignoreAuthErrorAbort: true,
    pingInterval: 5000,
    timeout: 5000,
    noAsyncTraces: true,
  };
}

/** Waits for a broker that starts late. One that refuses us fails the boot. */
export async function connectBroker(
  settings: FramexSettings['cluster'],
  name: string,
  keepTrying: () => boolean,
): Promise<NatsConnection> {
  const options = { ...optionsOf(settings), name };
  const where = `The NATS broker at ${settings.servers.join(', ')}`;
  for (let warned = false; ; warned = true) {
    let nats: NatsConnection;
    try {
      nats = await connect(options);
    } catch (error) {
      const problem = messageOf(error);
      if (error instanceof AuthorizationError)
        throw new BootError(
          `${where} refused our credentials. Check cluster.token, .user and .password, or .creds_file.`,
        );
      if (/certificate|tls|ssl/i.test(problem))
        throw new BootError(`${where} cannot be reached over TLS: ${problem}. Check cluster.tls.`);
      if (!keepTrying())
        throw new BootError(
          `${where} cannot be reached: ${problem}. Start it, or correct cluster.servers.`,
        );
      if (!warned)
        new Logger('Cluster').warn(`${where} cannot be reached (${problem}). Waiting for it.`);
      await sleep(RETRY_MS);
      continue;
    }
    restoreServers(nats, settings.servers);
    if (nats.info?.jetstream) return nats;
    await nats.close();
    throw new BootError(`${where} has no JetStream. Start it with: nats-server --jetstream`);
  }
}
