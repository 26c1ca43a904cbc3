import { Logger } from '@nestjs/common';
import type { NatsConnection } from '@nats-io/transport-node';
import { BootError, messageOf } from '#common';
import type { FramexSettings } from '#config';
import { otherServiceError, type Role, type StoreBucket } from '#core';

/** It has no dot, so it is no record of the store. */
const KEY = 'service';

/** Claims the namespace now, and again whenever the broker is back, since it may have lost its files. */
export async function keepNamespace(
  nats: NatsConnection,
  store: StoreBucket,
  settings: FramexSettings,
  role: Role,
): Promise<void> {
  const claim = (): Promise<void> => claimNamespace(store, settings, role);
  const claimAtEachReturn = async (): Promise<void> => {
    for await (const { type } of nats.status())
      if (type === 'reconnect')
        await claim().catch((error: unknown) => new Logger('Cluster').error(messageOf(error)));
  };
  await claim();
  if (role.replicaOf === undefined) void claimAtEachReturn();
}

/** Refuses a namespace that another service has. One with no name takes ours, unless this process is a command. */
async function claimNamespace(
  store: StoreBucket,
  { service, cluster: { namespace } }: FramexSettings,
  { transient }: Role,
): Promise<void> {
  const subject = `The namespace "${namespace}" of the broker`;
  const findOwner = async (): Promise<string> => {
    const { bytes, revision = 0 } = (await store.read(KEY)) ?? {};
    if (bytes) return Buffer.from(bytes).toString();
    if (transient || (await store.swap(KEY, Buffer.from(service), revision))) return service;
    const rival = await store.read(KEY);
    if (!rival?.bytes) throw new Error('another process is writing its name just now');
    return Buffer.from(rival.bytes).toString();
  };
  const owner = await findOwner().catch((error: unknown) => {
    throw new BootError(`${subject} does not say which service it has: ${messageOf(error)}`);
  });
  if (owner !== service)
    throw otherServiceError(service, owner, {
      subject,
      risk: "hear each other's events, share a store, and serve each other's routes without their keys",
      table: 'cluster',
      key: 'namespace',
      value: namespace,
    });
}
