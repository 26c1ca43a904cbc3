import type { Cluster, Feature, Lifecycle } from '#core';
import type { Connector } from './connector.js';
import { unhealthyPlugins } from './members/unhealthy-plugins.js';

const HEALTH_TOPIC = 'health';

/** What in the cluster keeps this member from being ready. */
export class Readiness implements Feature {
  constructor(
    private readonly connector: Connector,
    private readonly cluster: Cluster,
    private readonly lifecycle: Lifecycle,
  ) {
    cluster.answer(HEALTH_TOPIC, () => lifecycle.health());
  }

  async problems(): Promise<string[]> {
    const { connection, processes } = this.connector;
    if (!connection?.channels.connected) return ['the broker cannot be reached'];
    if (connection.membership.isBlind) return ["the cluster's members cannot be read"];
    if (connection.denials.size) return [...connection.denials];
    const answers = await this.cluster.ask(HEALTH_TOPIC, null, 1);
    const blame = (plugins: string[], fault: string): string[] =>
      plugins
        .filter((name) => this.lifecycle.isVital(name))
        .map((name) => `plugin "${name}" ${fault}`);
    return [
      ...blame(unhealthyPlugins([...answers.values()]), 'failed its health check'),
      ...blame(processes?.supervisor?.unserved ?? [], 'has no replica'),
    ];
  }
}
