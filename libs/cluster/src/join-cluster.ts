import { BootError } from '#common';
import type { Cluster, PluginDefinition } from '#core';
import { ClusterMember } from './cluster-member.js';
import { Connector, type MemberParts } from './connector.js';
import { MissingPlugins } from './members/missing-plugins.js';
import { Peers } from './peers.js';
import { ReplicaControl } from './processes/replica-control.js';
import type { Supervisor } from './processes/supervisor.js';
import { Readiness } from './readiness.js';

/** Makes this process a member, which joins as the app starts. `elsewhere` are the plugins that it is to run in replicas. */
export function joinCluster(parts: MemberParts, elsewhere: PluginDefinition[]): Cluster {
  const { settings, role, lifecycle } = parts;
  if (!settings.cluster.servers.length && role.replicaOf === undefined && !role.supervises)
    throw new BootError(
      'There is no cluster to join. Set cluster.servers, for example CLUSTER__SERVERS=\'["nats://127.0.0.1:4222"]\'.',
    );

  const connector = new Connector(parts);
  const peers = new Peers(connector, parts, () => member.publish());
  const member: ClusterMember = new ClusterMember(connector, peers, parts, elsewhere);
  const missing = new MissingPlugins(connector, peers, lifecycle);
  // No worker can find a private broker.
  if (settings.cluster.servers.length) {
    lifecycle.attach('cluster', missing);
    member.chores.push(() => missing.update());
  }
  if (role.ingress) {
    const supervisor = (): Supervisor | undefined => connector.processes?.supervisor;
    const control = (peers.replicas = new ReplicaControl(supervisor, missing, peers, lifecycle));
    member.chores.push(() => control.observe());
  }
  lifecycle.attach('cluster', member);
  lifecycle.attach('cluster', new Readiness(connector, peers, lifecycle));
  return peers;
}
