import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import {
  jetstream,
  type JetStreamClient,
  type JetStreamManager,
  type PubAck,
  type StoredMsg,
  type StreamInfo,
} from '@nats-io/jetstream';
import { Kvm } from '@nats-io/kv';
import { headers, type NatsConnection } from '@nats-io/transport-node';
import { failure } from '#core';
import { denialOf, isBrokerError } from './broker-errors.js';
import { WAIT_MS } from './persist.js';

/** A leader that is cut off takes up to twenty seconds to step down. */
const SETTLE_MS = 30_000;
/** Older brokers count each request to make a bucket against the account's limit, also while another member makes the same one. */
const RACE_RETRIES = 12;
const RACE_PAUSE_MS = 250;
const OPERATION = 'KV-Operation';
/** Room for a write's headers within the broker's limit on a message. */
const HEADER_BYTES = 300;

/** What a deleted key leaves behind. */
export interface Marker {
  readonly key: string;
  readonly revision: number;
  readonly writtenAt: number;
}

export interface BucketEntry extends Marker {
  /** None if the key was deleted. */
  readonly bytes?: Uint8Array;
  header(name: string): string | undefined;
}

/**
 * A JetStream KV bucket, one request at a time. It reads from the leader and makes no consumer, where
 * the client's own `keys` and `watch` would make one, on any node, and leave it behind.
 */
export class Bucket {
  /** How long the brokers remember a message's id. */
  memoryMs = Infinity;
  /** How often the brokers may have lost data, and so may use revisions a second time. */
  breaks = 0;
  private readonly js: JetStreamClient;
  private readonly manager: Promise<JetStreamManager>;
  private readonly stream: string;
  private readonly prefix: string;
  private highest = 0;
  private behindSince?: number;

  constructor(
    private readonly nats: NatsConnection,
    readonly name: string,
    private readonly options: { storage?: 'memory'; replicas?: number },
  ) {
    this.js = jetstream(nats, { timeout: WAIT_MS });
    this.manager = this.js.jetstreamManager(false);
    this.stream = `KV_${name}`;
    this.prefix = `$KV.${name}.`;
  }

  /** Makes the bucket if it is not there. */
  async info(filter?: string): Promise<StreamInfo> {
    const { highest } = this;
    const info = await this.use(({ streams }) =>
      streams.info(this.stream, filter ? { subjects_filter: this.prefix + filter } : {}),
    );
    this.memoryMs = info.config.duplicate_window / 1e6;
    // A node that is cut off, or not yet up to date, answers from its own copy. That passes, and a loss does not.
    const isBehind = info.state.last_seq < highest;
    const isAlone = info.config.num_replicas === 1;
    this.behindSince =
      isBehind && info.cluster?.leader ? (this.behindSince ?? Date.now()) : undefined;
    if (!isBehind || isAlone || Date.now() - (this.behindSince ?? Infinity) > SETTLE_MS)
      this.notice(info.state.last_seq, highest);
    return info;
  }

  /** Reads, and writes in a way that the broker must refuse. Throws if the account may not. */
  async tryRights(): Promise<void> {
    await this.get('rights');
    await this.put('rights', undefined, { 'Nats-Expected-Stream': 'none' }).catch(
      (error: unknown) => {
        if (denialOf(error)) throw error;
      },
    );
  }

  resize(copies: number): Promise<unknown> {
    return this.use(({ streams }) => streams.update(this.stream, { num_replicas: copies }));
  }

  /** Those of deleted keys too. */
  async keys(filter: string): Promise<string[]> {
    return Object.keys((await this.info(filter)).state.subjects ?? {}).map((subject) =>
      subject.slice(this.prefix.length),
    );
  }

  get(key: string): Promise<BucketEntry | undefined> {
    return this.find({ last_by_subj: this.prefix + key });
  }

  /** The oldest entry that was written after a revision. */
  next(filter: string, after: number): Promise<BucketEntry | undefined> {
    return this.find({ seq: after + 1, next_by_subj: this.prefix + filter });
  }

  /** With no bytes, deletes. */
  async put(
    key: string,
    bytes: Uint8Array | undefined,
    given: Record<string, string> = {},
  ): Promise<PubAck> {
    const limit = this.nats.info?.max_payload ?? Infinity;
    if (bytes && bytes.length + HEADER_BYTES > limit)
      throw failure(
        'STORE_VALUE_TOO_LARGE',
        `The record has ${bytes.length} bytes, and the broker's max_payload is ${limit}`,
      );
    const sent = headers();
    for (const [name, value] of Object.entries(given)) sent.set(name, value);
    if (!bytes) sent.set(OPERATION, 'DEL');
    const { highest } = this;
    const ack = await this.js.publish(this.prefix + key, bytes, { headers: sent });
    if (!ack.duplicate) this.notice(ack.seq, highest);
    return ack;
  }

  /** Whether this is a deleted key's marker that no write can still need. */
  mayPurge({ bytes, writtenAt }: Omit<BucketEntry, 'header'>): boolean {
    return !bytes && Date.now() - writtenAt > this.memoryMs;
  }

  /** Removes an entry for good. A later one of its key stays. */
  purge({ key, revision }: Marker): Promise<unknown> {
    return this.use(({ streams }) =>
      streams.purge(this.stream, { filter: this.prefix + key, seq: revision + 1 }),
    );
  }

  private async find(query: object): Promise<BucketEntry | undefined> {
    const message: StoredMsg | null = await this.use(({ streams }) =>
      streams.getMessage(this.stream, query as { seq: number }),
    );
    if (!message) return undefined;
    const header = (name: string): string | undefined => message.header.get(name) || undefined;
    return {
      key: message.subject.slice(this.prefix.length),
      bytes: header(OPERATION) ? undefined : message.data,
      revision: message.seq,
      writtenAt: message.time.getTime(),
      header,
    };
  }

  private async use<T>(
    work: (manager: JetStreamManager) => Promise<T>,
    retries = RACE_RETRIES,
  ): Promise<T> {
    const manager = await this.manager;
    try {
      return await work(manager);
    } catch (error) {
      if (!isBrokerError(error, 'noStream')) throw error;
    }
    try {
      // A direct read may come from a follower, and be stale.
      await new Kvm(this.js).create(this.name, {
        history: 1,
        allow_direct: false,
        storage: this.options.storage ?? 'file',
        replicas: this.options.replicas ?? 1,
      });
    } catch (error) {
      if (!isBrokerError(error, 'tooManyStreams') || retries === 0) throw error;
      await sleep(RACE_PAUSE_MS);
      return this.use(work, retries - 1);
    }
    return work(manager);
  }

  /** Revisions only grow, so one below what was seen before the request means that data is gone. */
  private notice(revision: number, before: number): void {
    if (revision < before && before <= this.highest) {
      this.highest = revision;
      this.breaks++;
      if (this.options.storage !== 'memory')
        new Logger('Cluster').error(
          `The plugin store has lost data: the bucket "${this.name}" was at revision ${before}, and came back at ${revision}. Check the brokers' store_dir, and restore a backup.`,
        );
    }
    this.highest = Math.max(this.highest, revision);
  }
}
