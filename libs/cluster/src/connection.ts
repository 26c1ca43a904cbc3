import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { type KV, Kvm } from '@nats-io/kv';
import type { NatsConnection } from '@nats-io/transport-node';
import { type FramexSettings, messageOf } from '#config';
import { type ApiRegistry, type Call, type Dispatcher, failure, type HttpSurface } from '#core';
import { CallServer } from './calls/call-server.js';
import { ClusterApis } from './calls/cluster-apis.js';
import { requestValue } from './calls/request-value.js';
import type { Manifest } from './members/manifest.js';
import { Membership } from './members/membership.js';
import { RegistryMirror } from './members/registry-mirror.js';
import { Subjects } from './wire/subjects.js';
import { Switchboard } from './wire/switchboard.js';

export const MANIFEST_TOPIC = 'manifest';

export interface ConnectionParts {
  readonly id: string;
  readonly settings: FramexSettings;
  readonly registry: ApiRegistry;
  readonly dispatcher: Dispatcher;
  readonly surface: HttpSurface;
  readonly answers: ReadonlyMap<string, (payload: unknown) => unknown>;
  readonly workers: ReadonlyMap<string, (job: unknown, call: Call) => unknown>;
  readonly hasProxy: boolean;
}

/** All that lives on one connection to the broker, and what is done when that drops and returns. */
export class Connection {
  readonly subjects: Subjects;
  readonly board: Switchboard;
  readonly membership: Membership;
  readonly apis: ClusterApis;
  readonly mirror: RegistryMirror;
  private readonly logger = new Logger('Cluster');
  private readonly buckets = new Map<string, Promise<KV>>();
  private readonly namespace: string;

  constructor(
    private readonly nats: NatsConnection,
    parts: ConnectionParts,
  ) {
    const { id, registry } = parts;
    this.namespace = parts.settings.cluster.namespace;
    this.subjects = new Subjects(this.namespace);
    this.board = new Switchboard(nats, this.subjects, id, (channel) => server.accept(channel));
    this.membership = new Membership(this.board, () => void this.mirror.update());
    this.apis = new ClusterApis(this.board, this.subjects, (plugin) =>
      this.membership.live.filter(({ plugins }) => plugin in plugins).map((member) => member.id),
    );
    const others = (): typeof this.membership.live =>
      [...this.membership.records.values()].filter((member) => member.id !== id);
    this.mirror = new RegistryMirror(
      registry,
      this.apis,
      others,
      (member) => this.ask(member, MANIFEST_TOPIC) as Promise<Manifest>,
      parts.hasProxy,
    );
    const server = new CallServer({
      ...parts,
      board: this.board,
      continuations: this.apis.continuations,
    });
    void this.followStatus();
  }

  /** `members` is in memory and holds leases too; `store` is on disk. */
  bucket(name: 'members' | 'store'): Promise<KV> {
    if (!this.board.connected)
      return Promise.reject(
        failure('CLUSTER_UNAVAILABLE', "The cluster's broker cannot be reached"),
      );
    let bucket = this.buckets.get(name);
    if (!bucket) {
      // A direct read may come from a follower, and be stale.
      const options = name === 'members' ? { storage: 'memory' as const } : {};
      bucket = new Kvm(this.nats).create(`${this.namespace}_${name}`, {
        history: 1,
        allow_direct: false,
        ...options,
      });
      bucket.catch(() => this.buckets.delete(name));
      this.buckets.set(name, bucket);
    }
    return bucket;
  }

  async watchMembers(): Promise<void> {
    await this.membership.attach(await this.bucket('members'));
  }

  /** Brings the registry up to date, but does not wait long for a member that is busy. */
  async catchUp(): Promise<void> {
    await this.membership.refresh();
    await Promise.race([this.mirror.update(), sleep(5000, undefined, { ref: false })]);
  }

  ask(member: string, topic: string, payload?: unknown, call?: Call): Promise<unknown> {
    return requestValue(this.board, { member }, { kind: 'ask', topic }, payload, call);
  }

  async close(): Promise<void> {
    const { connected } = this.board;
    this.board.stop();
    if (connected)
      await Promise.race([
        this.nats.flush().catch(() => undefined),
        sleep(1000, undefined, { ref: false }),
      ]);
    await this.nats.close();
  }

  private async followStatus(): Promise<void> {
    for await (const { type } of this.nats.status()) {
      if (type === 'disconnect' && this.board.connected) {
        this.logger.warn('The broker is gone. Calls between processes give 503 until it is back.');
        this.board.connected = false;
        this.board.abortAll(
          failure(
            'CLUSTER_UNAVAILABLE',
            "The connection to the cluster's broker broke during the call",
          ),
        );
      } else if (type === 'reconnect') {
        this.logger.log('The broker is back.');
        this.board.connected = true;
        void this.rejoin();
      }
    }
  }

  private async rejoin(): Promise<void> {
    while (this.board.connected) {
      try {
        this.buckets.clear();
        return await this.watchMembers();
      } catch (error) {
        this.logger.warn(`Could not rejoin the cluster yet: ${messageOf(error)}`);
        await sleep(1000, undefined, { ref: false });
      }
    }
  }
}
