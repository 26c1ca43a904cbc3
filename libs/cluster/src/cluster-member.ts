import { waitAtMost } from '#common';
import type { FramexSettings } from '#config';
import {
  Call,
  type Cluster,
  type Feature,
  type PluginDefinition,
  type RoutePath,
  serves,
} from '#core';
import type { Chore } from './chores.js';
import { type Connection, MANIFEST_TOPIC } from './connection.js';
import type { Connector, MemberParts } from './connector.js';
import { ownSources, sharedApis } from './members/manifest.js';
import { MemberPublisher } from './members/member-publisher.js';
import type { MemberRecord } from './members/member-records.js';
import { routePathsOf } from './members/route-paths.js';
import { refuseSplitStore } from './members/split-store.js';
import { passTrial } from './processes/pass-trial.js';
import { ReplicaLink } from './processes/replica-link.js';
import type { Supervisor } from './processes/supervisor.js';

/** A shutdown waits no longer for brokers that are electing a leader. The others will find this member gone. */
const LEAVING_MS = 2000;
const ANSWER_SECONDS = 5;

/** How this process joins the cluster and leaves it, as an ingress, a replica, a worker or a passing command. */
export class ClusterMember implements Feature {
  /** What it does every second while it serves. */
  readonly chores: Chore[] = [];
  private readonly publisher: MemberPublisher;
  private readonly link?: ReplicaLink;
  private stopChores?: () => void;
  private stopBy = Infinity;

  constructor(
    private readonly connector: Connector,
    private readonly cluster: Cluster,
    private readonly parts: MemberParts,
    /** Plugins that this process knows of but has not constructed. */
    private readonly elsewhere: PluginDefinition[],
  ) {
    const { role, registry, lifecycle, surface } = parts;
    const queues = (): Iterable<string> => connector.workers.keys();
    this.publisher = new MemberPublisher(registry, lifecycle, surface, role, queues);
    if (role.replicaOf !== undefined) this.link = new ReplicaLink(lifecycle);
    connector.answers.set(MANIFEST_TOPIC, () => this.publisher.manifest);
  }

  async prepare(): Promise<void> {
    const { lifecycle, role } = this.parts;
    const connection = await this.connector.connect();
    connection.watchMembers(role.replicaOf !== undefined);
    if (!role.transient) await this.publisher.publish(connection);
    if (role.replicaOf === undefined && (await connection.membership.stored.hasStrangers()))
      this.connector.warnings.push(
        'This namespace has members with another version of the cluster protocol. They exchange no calls or events with this one. The changelog says how to move a cluster over.',
      );

    if (role.supervises) {
      const definitions = new Set([
        ...this.elsewhere,
        ...lifecycle.all.filter(({ hosted }) => !hosted).map(({ definition }) => definition),
      ]);
      for (const { metadata } of definitions) lifecycle.supervised.add(metadata.name);
      await this.supervisor?.launch([...definitions]);
    }
    await this.link?.joined();
    await connection.catchUp();
  }

  async beforeStart(): Promise<void> {
    const { role, settings, dispatcher } = this.parts;
    if (role.replicaOf !== undefined) return;
    const connection = await this.connector.connect();
    const hasDatabase = Boolean(settings.database?.url);
    await refuseSplitStore(hasDatabase, connection.membership.live, ({ id }) => {
      const call = Call.root(dispatcher, { timeout: ANSWER_SECONDS });
      const asked = connection.ask(id, MANIFEST_TOPIC, null, call).finally(() => call.end());
      return asked.then(Boolean, () => false);
    });
  }

  async *turns(): AsyncGenerator<string[]> {
    const { link, supervisor } = this;
    const connection = await this.connector.connect();
    const catchUp = (): Promise<void> => connection.catchUp();
    if (link) yield* link.turns({ before: catchUp, after: () => this.publish() });
    if (!supervisor) return;
    await this.publish();
    for await (const plugins of supervisor.start(this.parts.registry)) {
      await catchUp();
      yield plugins;
      await this.publish();
    }
    await catchUp();
  }

  async start(): Promise<void> {
    const { registry, role, settings } = this.parts;
    const connection = await this.connector.connect();
    if (role.transient) return;
    const publish = (): Promise<void> => this.publisher.publish(connection);
    registry.onChange(() => this.stopChores && void publish().catch(() => undefined));
    const { isOnTrial } = this.publisher;
    if (isOnTrial) await this.endTrial(connection);
    this.publisher.state = 'serving';
    await publish();
    // An old replica goes next, so the others must know of this one by then.
    if (isOnTrial) await this.cluster.publishApis();
    connection.checkRights();
    this.link?.started();

    connection.mirror.verbose = role.ingress;
    // Whatever failed while the broker was away is tried again here.
    const steps: Chore[] = [publish, () => connection.mirror.followUp(), ...this.chores];
    if (role.ingress) steps.push(() => connection.membership.sweep());
    if (role.replicaOf === undefined)
      steps.push(() => Promise.resolve(this.reportGaps(connection)));
    if (role.replicaOf === undefined && settings.cluster.servers.length)
      steps.push(() => connection.buckets.store.info()); // It notices lost data.
    this.stopChores = connection.chores.add(steps);
  }

  async publish(): Promise<void> {
    await this.publisher.publish(await this.connector.connect());
  }

  warnings(): string[] {
    return this.parts.role.replicaOf === undefined ? this.connector.warnings : [];
  }

  reload(settings?: FramexSettings): void {
    this.supervisor?.followSettings(settings);
  }

  async stopTakingWork(): Promise<void> {
    const { publisher } = this;
    const { connection } = this.connector;
    this.stopBy = Date.now() + this.parts.settings.server.shutdownTimeout * 1000;
    this.stopChores?.();
    this.stopChores = undefined;
    publisher.isHandingOver = publisher.state === 'serving' && this.hasSuccessor;
    publisher.state = 'draining';
    if (connection) connection.apis.draining = true;
    if (!connection?.channels.connected || !publisher.manifest) return;
    if (publisher.isHandingOver) await this.cluster.publishApis();
    publisher.isHandingOver = false;
    await waitAtMost(LEAVING_MS, publisher.publish(connection));
  }

  busy(): boolean {
    return !this.parts.role.supervises && (this.connector.connection?.channels.serving ?? 0) > 0;
  }

  async stopChildren(): Promise<void> {
    await this.supervisor?.stop((this.stopBy - Date.now()) / 1000);
  }

  async stop(): Promise<void> {
    await waitAtMost(LEAVING_MS, this.connector.connection?.membership.leave());
    await this.connector.close();
  }

  private async endTrial(connection: Connection): Promise<void> {
    const { plugins = [], ingressId = '' } = this.connector.assignment ?? {};
    await connection.catchUp();
    await passTrial(this.parts.lifecycle, plugins, connection.membership.records.get(ingressId));
    this.publisher.isOnTrial = false;
  }

  /** Whether another version of one of its plugins serves on. That may lack a hook, which the others must then stop calling. */
  private get hasSuccessor(): boolean {
    const { manifest } = this.publisher;
    const own = this.parts.lifecycle.hosted;
    return (this.connector.connection?.membership.live ?? []).some(
      (other) => other.manifest !== manifest?.digest && own.some(({ name }) => serves(other, name)),
    );
  }

  /** An ingress says what each member lacks, and a worker what it lacks itself. */
  private reportGaps({ channels, membership, mirror, required }: Connection): void {
    const { role, registry } = this.parts;
    const routesOf = (member: MemberRecord): RoutePath[] => {
      const sources =
        member.id === channels.id ? ownSources(registry, false) : mirror.sourcesOf(member);
      return sources.flatMap(sharedApis).flatMap(routePathsOf);
    };
    required.report(
      membership.live.filter(({ id }) => role.ingress || id === channels.id),
      routesOf,
    );
  }

  private get supervisor(): Supervisor | undefined {
    return this.connector.processes?.supervisor;
  }
}
