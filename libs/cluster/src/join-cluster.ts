import { BootError } from '#common';
import type { Cluster, PluginDefinition } from '#core';
import { ClusterMember } from './cluster-member.js';
import { Connector, type MemberParts } from './connector.js';
import { Peers } from './peers.js';
import { Readiness } from './readiness.js';

/** Makes this process a member, which joins as the app starts. `elsewhere` are the plugins that it is to run in replicas. */
export function joinCluster(parts: MemberParts, elsewhere: PluginDefinition[]): Cluster {
  const { settings, role, registry, lifecycle } = parts;
  // No worker can find a private broker. A replica leaves the verdict to its ingress.
  if (settings.cluster.servers.length > 0 || role.replicaOf !== undefined)
    registry.suppliers.push({ name: 'cluster worker', couldSupply: () => true });
  else if (!role.supervises)
    throw new BootError(
      'There is no cluster to join. Set cluster.servers, for example CLUSTER__SERVERS=\'["nats://127.0.0.1:4222"]\'.',
    );

  const connector = new Connector(parts);
  const member = new ClusterMember(connector, parts, elsewhere);
  const peers = new Peers(connector, parts, () => member.publish());
  lifecycle.attach('cluster', member);
  lifecycle.attach('cluster', new Readiness(connector, peers, lifecycle));
  return peers;
}
