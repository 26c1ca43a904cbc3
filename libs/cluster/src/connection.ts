import { Logger } from '@nestjs/common';
import type { NatsConnection, PermissionViolationError } from '@nats-io/transport-node';
import { BootError, parseRecord, waitAtMost } from '#common';
import { type FramexSettings } from '#config';
import { type ApiRegistry, type Call, type Dispatcher, failure, type HttpSurface } from '#core';
import { denialOf } from './broker/broker-errors.js';
import { Bucket } from './broker/bucket.js';
import { KvBackend } from './broker/kv-backend.js';
import { leaveCutOffBroker } from './broker/leave-cut-off-broker.js';
import { prepareBucket } from './broker/prepare-bucket.js';
import { CallServer } from './calls/call-server.js';
import { ClusterApis } from './calls/cluster-apis.js';
import { requestValue } from './calls/request-value.js';
import { Chores } from './chores.js';
import { KnownPlugins } from './members/known-plugins.js';
import type { Manifest } from './members/manifest.js';
import { MemberRecords } from './members/member-records.js';
import { Membership } from './members/membership.js';
import { RegistryMirror } from './members/registry-mirror.js';
import { RequiredParts } from './members/required-parts.js';
import { WorkerRules } from './members/worker-rules.js';
import { Subjects } from './wire/subjects.js';
import { Channels } from './wire/channels.js';

export const MANIFEST_TOPIC = 'manifest';

const MAX_DENIALS = 10;
const REPLICA_POLL_MS = 30_000;
/** Earlier brokers may replay their Raft log wrongly after a crash. */
const SAFE_VERSION = '2.10.23';

export interface ConnectionParts {
  readonly id: string;
  readonly settings: FramexSettings;
  readonly registry: ApiRegistry;
  readonly dispatcher: Dispatcher;
  readonly surface: HttpSurface;
  readonly answers: ReadonlyMap<string, (payload: unknown) => unknown>;
  readonly workers: ReadonlyMap<string, (task: unknown, call: Call) => unknown>;
  readonly hasProxy: boolean;
}

/** All that lives on one connection to the broker, and what is done when that drops and returns. */
export class Connection {
  readonly subjects: Subjects;
  readonly channels: Channels;
  readonly membership: Membership;
  readonly apis: ClusterApis;
  readonly mirror: RegistryMirror;
  readonly required: RequiredParts;
  readonly known: KnownPlugins;
  private readonly logger = new Logger('Cluster');
  /** `members` is in memory and holds leases too; `store` is on disk. */
  readonly buckets: Record<'members' | 'store', Bucket>;
  /** The rights that the account has turned out to lack. */
  readonly denials = new Set<string>();
  readonly isConnected = (): boolean => this.channels.connected;
  readonly chores = new Chores(this.isConnected);
  private isWatching = false;
  private restsUntil = 0;
  private wasBlind = false;

  constructor(
    private readonly nats: NatsConnection,
    private readonly parts: ConnectionParts,
  ) {
    const { id, registry, settings } = parts;
    const { namespace, copies } = settings.cluster;
    const replicas = settings.cluster.servers.length ? copies : undefined;
    this.subjects = new Subjects(namespace);
    this.buckets = {
      members: new Bucket(nats, `${namespace}_members`, { storage: 'memory', replicas }),
      store: new Bucket(nats, `${namespace}_store`, { replicas }),
    };
    this.channels = new Channels(nats, this.subjects, id, {
      accept: (channel) => server.accept(channel),
      isFull: (queue) => server.isFull(queue),
    });
    const records = new MemberRecords(
      this.buckets.members,
      nats,
      this.subjects.changed,
      this.isConnected,
    );
    this.required = new RequiredParts(id, settings.cluster.allowUnguarded ?? []);
    const follow = (): void => {
      this.required.update([...this.membership.records.values()], this.known.all);
      void this.mirror.update();
    };
    this.membership = new Membership(records, this.channels, follow);
    const store = new KvBackend(() => Promise.resolve(this.buckets.store), this.isConnected);
    this.known = new KnownPlugins(store, follow);
    this.apis = new ClusterApis(
      this.channels,
      settings,
      {
        live: () => this.membership.live,
        withApi: (api) => this.mirror.membersWith(api),
        isListed: (api) => registry.index.byId.has(api),
      },
      { required: this.required, rules: new WorkerRules(settings.auth) },
    );
    const others = (): typeof this.membership.live =>
      [...this.membership.records.values()].filter((member) => member.id !== id);
    this.mirror = new RegistryMirror(
      registry,
      this.apis,
      others,
      (member) => this.ask(member, MANIFEST_TOPIC) as Promise<Manifest>,
      parts.hasProxy,
      this.known,
    );
    const server = new CallServer({
      ...parts,
      channels: this.channels,
      continuations: this.apis.continuations,
    });
    void this.followStatus();
  }

  /** Makes the buckets, and returns warnings. A private broker has one copy and no store. */
  async prepare(
    { servers, copies }: FramexSettings['cluster'],
    keepTrying: () => boolean,
  ): Promise<string[]> {
    const { nats, subjects, channels } = this;
    const shared = servers.length > 0;
    // Nothing heeds these. They show at once, and not at the first call, whether the account may send them.
    for (const subject of [
      subjects.member(channels.id),
      subjects.calls(channels.id),
      subjects.queue(''),
      subjects.probe(channels.id),
      subjects.everyone,
      subjects.news,
    ])
      nats.publish(subject);
    nats.subscribe(subjects.changed, { callback: () => this.refresh() });
    nats.subscribe(subjects.news, {
      callback: (error, message) => void (error ?? this.hear(message.string())),
    });
    const buckets = shared ? Object.values(this.buckets) : [this.buckets.members];
    const counts = await Promise.all(
      buckets.map((bucket) =>
        prepareBucket(bucket, shared ? copies : undefined, this.isConnected, keepTrying),
      ),
    ).catch((error: unknown) => {
      this.checkRights();
      throw error;
    });
    this.checkRights();
    const { cluster, version = '' } = nats.info ?? {};
    if (cluster && counts.includes(1))
      return [
        'The brokers are a NATS cluster, but a bucket has one copy, so the store and timers stop while its node is down. Set cluster.copies = 3.',
      ];
    const isOld = version.localeCompare(SAFE_VERSION, 'en', { numeric: true }) < 0;
    return cluster && shared && isOld && !this.parts.settings.database?.url
      ? [
          `NATS ${version} can lose acknowledged writes to the store when its nodes are killed. Use ${SAFE_VERSION} or later, or set database.url.`,
        ]
      : [];
  }

  checkRights(): void {
    if (this.denials.size)
      throw new BootError(
        `${[...this.denials].join('. ')}. Give it the rights that the manual lists under "Cluster mode".`,
      );
  }

  /**
   * Polls, since nothing says when a bucket is lost. A replica leaves that to its ingress, unless
   * its broker is one of several, and so may be cut off from that of the ingress.
   */
  watchMembers(isReplica: boolean): void {
    const { nats, membership } = this;
    const check = async (): Promise<void> => {
      if (isReplica && !nats.info?.cluster && Date.now() < this.restsUntil) return;
      this.restsUntil = Date.now() + REPLICA_POLL_MS;
      const hasNews = await membership.check().catch(() => void (this.restsUntil = 0));
      if (hasNews && !isReplica) nats.publish(this.subjects.changed);
    };
    this.isWatching = true;
    this.chores.add([check, () => this.healSight()]);
  }

  /** Brings the registry up to date, but does not wait long for a member that is busy. */
  async catchUp(): Promise<void> {
    await this.membership.refresh();
    await waitAtMost(5000, this.mirror.update());
  }

  ask(member: string, topic: string, payload?: unknown, call?: Call): Promise<unknown> {
    return requestValue(this.channels, { member }, { kind: 'ask', topic }, payload, call);
  }

  tell(topic: string, payload: unknown): void {
    if (this.channels.connected && !this.nats.isClosed())
      this.nats.publish(
        this.subjects.news,
        JSON.stringify({ from: this.parts.id, topic, payload }),
      );
  }

  async close(): Promise<void> {
    const { connected } = this.channels;
    this.chores.stop();
    this.channels.stop();
    if (connected) await waitAtMost(1000, this.nats.flush());
    await this.nats.close();
  }

  private async followStatus(): Promise<void> {
    for await (const status of this.nats.status()) {
      const { type } = status;
      if (type === 'error') this.noteDenial(status.error);
      else if (type === 'staleConnection')
        this.logger.warn(
          `The connection to the broker at ${this.nats.getServer()} has gone silent.`,
        );
      else if (type === 'disconnect' && this.channels.connected) {
        this.logger.warn('The broker is gone. Calls between processes give 503 until it is back.');
        this.channels.connected = false;
        this.channels.abortAll(
          failure(
            'CLUSTER_UNAVAILABLE',
            "The connection to the cluster's broker broke during the call",
          ),
        );
      } else if (type === 'reconnect') {
        this.logger.log(`The broker is back. It is at ${status.server}.`);
        this.channels.connected = true;
        this.denials.clear();
        this.buckets.store.breaks++;
        this.membership.startOver();
        this.refresh();
      }
    }
  }

  private async healSight(): Promise<void> {
    const { isBlind } = this.membership;
    if (isBlind !== this.wasBlind)
      if (isBlind) this.logger.warn("The cluster's members cannot be read. Trying on.");
      else this.logger.log("The cluster's members can be read again.");
    this.wasBlind = isBlind;
    if (isBlind)
      await leaveCutOffBroker(this.nats, this.parts.settings.cluster, this.buckets.members.name);
  }

  private hear(text: string): void {
    const { from, topic, payload } = parseRecord(text) ?? {};
    if (from !== this.parts.id) this.parts.answers.get(String(topic))?.(payload);
  }

  private refresh(): void {
    this.restsUntil = 0;
    if (this.isWatching && this.channels.connected)
      this.membership.refresh().catch(() => undefined);
  }

  private noteDenial(error: Error): void {
    const denial = denialOf(error);
    if (!denial) return;
    if (this.denials.size < MAX_DENIALS && !this.denials.has(denial)) {
      this.denials.add(denial);
      this.logger.error(`${denial}.`);
    }
    this.channels.abortAll(
      failure('CLUSTER_UNAVAILABLE', denial),
      (error as PermissionViolationError).subject,
    );
  }
}
