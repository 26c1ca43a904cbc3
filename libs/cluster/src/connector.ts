import { randomUUID } from 'node:crypto';
import type { FramexSettings } from '#config';
import type { ApiRegistry, Call, Dispatcher, HttpSurface, Lifecycle, Role } from '#core';
import { connectBroker } from './broker/connect-broker.js';
import { keepNamespace } from './broker/keep-namespace.js';
import { KvBackend } from './broker/kv-backend.js';
import { Connection } from './connection.js';
import { LocalProcesses } from './processes/local-processes.js';
import { replicaAssignment } from './processes/replica-assignment.js';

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
}

/** Finds this process's broker, or starts one, and connects to it once. */
export class Connector {
  /** What this member answers, and the tasks that it works. They are added before there is a connection. */
  readonly answers = new Map<string, (payload: unknown) => unknown>();
  readonly workers = new Map<string, (task: unknown, call: Call) => unknown>();
  /** On an ingress that starts replicas. */
  readonly processes?: LocalProcesses;
  /** None before the first {@link connect} has reached a broker. */
  connection?: Connection;
  warnings: string[] = [];
  readonly id: string;
  private connecting?: Promise<Connection>;

  constructor(private readonly parts: MemberParts) {
    const { settings, role } = parts;
    this.id = this.assignment?.memberId ?? randomUUID();
    const markLost = (id: string): void =>
      void this.connection?.membership.markLost(id).catch(() => undefined);
    if (role.supervises) this.processes = new LocalProcesses(settings, this.id, markLost);
  }

  /** On first use, since a provider may reach for the store before the app is prepared. */
  connect(): Promise<Connection> {
    return (this.connecting ??= this.open());
  }

  backend(name: keyof Connection['buckets']): KvBackend {
    return new KvBackend(
      async () => (await this.connect()).buckets[name],
      () => this.connection?.channels.connected === true,
    );
  }

  async close(): Promise<void> {
    await this.connection?.close();
    await this.processes?.close();
  }

  get assignment(): ReturnType<typeof replicaAssignment> {
    return this.parts.role.replicaOf === undefined ? undefined : replicaAssignment();
  }

  private async open(): Promise<Connection> {
    const { id, answers, workers, parts } = this;
    const { settings, role, lifecycle } = parts;
    const broker = (await this.processes?.open()) ?? this.assignment?.broker;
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
    this.connection = new Connection(nats, { ...parts, id, answers, workers, hasProxy });
    this.warnings = await this.connection.prepare(settings.cluster, keepTrying);
    // No other service can find a private broker.
    if (settings.cluster.servers.length) {
      const { buckets, isConnected } = this.connection;
      const store = new KvBackend(() => Promise.resolve(buckets.store), isConnected);
      await keepNamespace(nats, store, settings, role).catch(async (refusal: unknown) => {
        // Or what says goodbye at the stop would say it to another service.
        await this.connection?.close();
        this.connection = undefined;
        throw refusal;
      });
    }
    return this.connection;
  }
}
