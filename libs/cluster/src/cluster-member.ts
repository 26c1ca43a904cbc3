import { randomUUID } from 'node:crypto';
import { BootError, waitAtMost } from '#common';
import { type FramexSettings } from '#config';
import {
  type ApiRegistry,
  Call,
  type Cluster,
  type Dispatcher,
  type Feature,
  type HttpSurface,
  type Lifecycle,
  type MemberInfo,
  type PluginDefinition,
  type Role,
  startOrder,
  type StoreBackend,
} from '#core';
import { toPlain } from '#schema';
import { connectBroker } from './broker/connect-broker.js';
import { KvBackend } from './broker/kv-backend.js';
import { runOnce } from './broker/run-once.js';
import { requestValue } from './calls/request-value.js';
import { Connection, MANIFEST_TOPIC } from './connection.js';
import { unhealthyPlugins } from './members/unhealthy-plugins.js';
import { MemberPublisher } from './members/member-publisher.js';
import { LocalProcesses } from './processes/local-processes.js';
import { replicaAssignment } from './processes/replica-assignment.js';
import { ReplicaLink } from './processes/replica-link.js';
import { repeatEach } from './repeat-each.js';

const HEALTH_TOPIC = 'health';
const NO_CREDENTIALS = {
  user: undefined,
  password: undefined,
  credsFile: undefined,
  tls: undefined,
};

export interface MemberParts {
  readonly settings: FramexSettings;
  readonly role: Role;
  readonly registry: ApiRegistry;
  readonly dispatcher: Dispatcher;
  readonly lifecycle: Lifecycle;
  readonly surface: HttpSurface;
  /** Plugins that this process knows of but has not constructed. */
  readonly elsewhere: PluginDefinition[];
}

const ignore = (): undefined => undefined;

/** This process in the cluster, as an ingress, a replica, a worker or a passing command. */
export class ClusterMember implements Cluster, Feature {
  readonly store?: StoreBackend;
  private readonly id: string;
  private readonly answers = new Map<string, (payload: unknown) => unknown>();
  private readonly workers = new Map<string, (job: unknown, call: Call) => unknown>();
  private readonly leases = this.backend('members');
  private readonly publisher: MemberPublisher;
  private readonly processes?: LocalProcesses;
  private readonly link?: ReplicaLink;
  private connecting?: Promise<Connection>;
  private connection?: Connection;
  private upkeep?: NodeJS.Timeout;
  private brokerWarnings: string[] = [];
  private stopBy = Infinity;

  constructor(private readonly parts: MemberParts) {
    const { settings, role, registry, lifecycle, surface } = parts;
    const shared = settings.cluster.servers.length > 0;
    const isReplica = role.replicaOf !== undefined;
    if (!shared && !role.supervises && !isReplica)
      throw new BootError(
        'There is no cluster to join. Set cluster.servers, for example CLUSTER__SERVERS=\'["nats://127.0.0.1:4222"]\'.',
      );

    this.id = (isReplica ? replicaAssignment()?.memberId : undefined) ?? randomUUID();
    this.publisher = new MemberPublisher(registry, lifecycle, surface, role, () =>
      this.workers.keys(),
    );
    if (shared) this.store = this.backend('store');
    if (role.supervises)
      this.processes = new LocalProcesses(
        settings,
        this.id,
        (id) => void this.connection?.membership.markLost(id).catch(ignore),
      );
    if (isReplica) this.link = new ReplicaLink(lifecycle);
    // No worker can find a private broker. A replica leaves the verdict to its ingress.
    if (shared || isReplica)
      registry.suppliers.push({ name: 'cluster worker', couldSupply: () => true });
    this.answer(MANIFEST_TOPIC, () => this.publisher.manifest);
    this.answer(HEALTH_TOPIC, () => lifecycle.health());
    lifecycle.attach('cluster', this);
  }

  get members(): MemberInfo[] {
    return [...(this.connection?.membership.records.values() ?? [])];
  }

  answer(topic: string, handler: (payload: unknown) => unknown): void {
    this.answers.set(topic, handler);
  }

  async ask(topic: string, payload: unknown, seconds: number): Promise<Map<string, unknown>> {
    const connection = await this.connect();
    const call = Call.root(this.parts.dispatcher, { timeout: seconds });
    const answers = new Map<string, unknown>();
    await Promise.allSettled(
      connection.membership.live.map(async ({ id }) =>
        answers.set(id, await connection.ask(id, topic, toPlain(payload), call)),
      ),
    );
    call.end();
    return answers;
  }

  work(queue: string, handler: (job: unknown, call: Call) => unknown): void {
    this.workers.set(queue, handler);
  }

  async submit(queue: string, plugin: string, job: unknown, call: Call): Promise<unknown> {
    const { channels, apis } = await this.connect();
    return requestValue(channels, apis.jobQueue(queue, plugin), { kind: 'job', queue }, job, call);
  }

  async once(name: string, tick: number, work: () => Promise<void>): Promise<void> {
    const { channels } = await this.connect();
    if (channels.connected) await runOnce(this.leases, channels, name, tick, work);
  }

  async prepare(): Promise<void> {
    const { lifecycle, elsewhere, role } = this.parts;
    const connection = await this.connect();
    connection.watchMembers();
    if (!role.transient) await this.publisher.publish(connection);

    if (role.supervises) {
      const definitions = [
        ...elsewhere,
        ...lifecycle.all.filter(({ hosted }) => !hosted).map(({ definition }) => definition),
      ];
      for (const { metadata } of definitions) lifecycle.supervised.add(metadata.name);
      await this.processes?.supervisor?.launch(definitions);
    }
    await this.link?.joined();
    await connection.catchUp();
  }

  async start(): Promise<void> {
    const { registry, role } = this.parts;
    const connection = await this.connect();
    if (role.transient) return;
    const publish = (): Promise<void> => this.publisher.publish(connection);
    registry.onChange(() => this.upkeep && void publish().catch(ignore));
    if (role.supervises) {
      await publish();
      await this.processes?.supervisor?.start(startOrder(registry));
      await connection.catchUp();
    }
    this.publisher.state = 'serving';
    await publish();
    connection.checkRights();
    this.link?.started();

    connection.mirror.verbose = role.ingress;
    // Whatever failed while the broker was away is tried again here.
    const chores: (() => Promise<unknown>)[] = [publish, () => connection.mirror.update()];
    if (role.ingress) chores.push(() => connection.membership.sweep());
    if (role.replicaOf === undefined && this.store)
      chores.push(() => connection.buckets.store.info()); // It notices lost data.
    this.upkeep = repeatEach(chores, connection.isConnected);
  }

  async problems(): Promise<string[]> {
    if (!this.connection?.channels.connected) return ['the broker cannot be reached'];
    if (this.connection.membership.isBlind) return ["the cluster's members cannot be read"];
    if (this.connection.denials.size) return [...this.connection.denials];
    return [
      ...unhealthyPlugins([...(await this.ask(HEALTH_TOPIC, null, 1)).values()]).map(
        (name) => `plugin "${name}" failed its health check`,
      ),
      ...(this.processes?.supervisor?.unserved ?? []).map(
        (name) => `plugin "${name}" has no replica`,
      ),
    ];
  }

  warnings(): string[] {
    return this.parts.role.replicaOf === undefined ? this.brokerWarnings : [];
  }

  reload(): void {
    this.processes?.supervisor?.reload();
  }

  async stopTakingWork(): Promise<void> {
    const { connection, publisher } = this;
    this.stopBy = Date.now() + this.parts.settings.server.shutdownTimeout * 1000;
    clearInterval(this.upkeep);
    this.upkeep = undefined;
    publisher.state = 'draining';
    if (connection) connection.apis.draining = true;
    if (connection?.channels.connected && publisher.manifest)
      await waitAtMost(2000, publisher.publish(connection));
  }

  busy(): boolean {
    return !this.parts.role.supervises && (this.connection?.channels.serving ?? 0) > 0;
  }

  async stopChildren(): Promise<void> {
    await this.processes?.supervisor?.stop((this.stopBy - Date.now()) / 1000);
  }

  async stop(): Promise<void> {
    try {
      await waitAtMost(2000, this.connection?.membership.leave());
    } finally {
      await this.connection?.close();
      await this.processes?.close();
    }
  }

  private backend(name: keyof Connection['buckets']): KvBackend {
    return new KvBackend(
      async () => (await this.connect()).buckets[name],
      () => this.connection?.channels.connected === true,
    );
  }

  /** On first use, since a provider may reach for the store before the app is prepared. */
  private connect(): Promise<Connection> {
    const { settings, role, lifecycle } = this.parts;
    return (this.connecting ??= (async () => {
      const broker = (await this.processes?.open()) ?? (this.link && replicaAssignment()?.broker);
      const address = broker
        ? { ...settings.cluster, ...NO_CREDENTIALS, ...broker }
        : settings.cluster;
      const keepTrying = (): boolean => !role.transient && lifecycle.phase === 'starting';
      const nats = await connectBroker(
        address,
        `framex ${role.replicaOf ?? (role.ingress ? 'ingress' : 'worker')}`,
        keepTrying,
      );
      const hasProxy = settings.server.enableProxy && role.hosts({ name: 'proxy' });
      const { id, answers, workers } = this;
      this.connection = new Connection(nats, { ...this.parts, id, answers, workers, hasProxy });
      this.brokerWarnings = await this.connection.prepare(settings.cluster, keepTrying);
      return this.connection;
    })());
  }
}
