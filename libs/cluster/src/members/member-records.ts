import type { NatsConnection } from '@nats-io/transport-node';
import { isRecord, parseRecord } from '#common';
import type { AppWidePart, MemberInfo } from '#core';
import type { Bucket, BucketEntry } from '../broker/bucket.js';
import { persist } from '../broker/persist.js';
import { PROTOCOL_VERSION } from '../wire/frame.js';

const PREFIX = `v${PROTOCOL_VERSION}.member.`;

export interface MemberRecord extends MemberInfo {
  /** The digest of its manifest, which it hands out itself: one may outgrow a message. */
  readonly manifest: string;
  readonly joinedAt: number;
  /** Its store and jobs are in PostgreSQL. */
  readonly hasDatabase: boolean;
  /** The queues of `remote()` tasks that it works. */
  readonly tasks: string[];
  /** What it has that acts on the whole app. */
  readonly appWide: readonly AppWidePart[];
  /** The patterns of a worker's `auth.rules`, with no keys. */
  readonly rules?: { readonly closed: readonly string[]; readonly open: readonly string[] };
}

export interface StoredRecord {
  readonly id: string;
  /** None if it was removed. */
  readonly record?: MemberRecord;
  readonly revision: number;
}

/** The members' records in their bucket. */
export class MemberRecords {
  constructor(
    private readonly bucket: Bucket,
    private readonly nats: NatsConnection,
    private readonly changed: string,
    private readonly isConnected: () => boolean,
  ) {}

  async get(id: string): Promise<StoredRecord | undefined> {
    const entry = await persist(() => this.bucket.get(PREFIX + id), this.isConnected);
    return entry && parse(entry);
  }

  /** The first that was written after a revision. */
  async next(after: number): Promise<StoredRecord | undefined> {
    const entry = await persist(() => this.bucket.next(`${PREFIX}*`, after), this.isConnected);
    if (entry && this.bucket.mayPurge(entry)) this.bucket.purge(entry).catch(() => undefined);
    return entry && parse(entry);
  }

  /** Whether the bucket lists a member that speaks another version of the protocol. */
  async hasStrangers(): Promise<boolean> {
    const keys = await persist(() => this.bucket.keys('*.member.*'), this.isConnected);
    for (const key of keys.filter((each) => !each.startsWith(PREFIX)))
      if ((await persist(() => this.bucket.get(key), this.isConnected))?.bytes) return true;
    return false;
  }

  /** Writes or removes a record, and tells the others. `current` is asked at each attempt. Returns its revision. */
  async put(id: string, current: () => MemberRecord | undefined): Promise<number> {
    const write = async (): Promise<number> => {
      const record = current();
      try {
        return (await this.bucket.put(PREFIX + id, record && Buffer.from(JSON.stringify(record))))
          .seq;
      } catch (error) {
        await this.bucket.info(); // The bucket may be gone.
        throw error;
      }
    };
    const revision = await persist(write, this.isConnected);
    this.nats.publish(this.changed);
    return revision;
  }
}

function parse({ key, bytes, revision }: BucketEntry): StoredRecord {
  const given = bytes && parseRecord(Buffer.from(bytes).toString());
  const isValid = isRecord(given?.plugins) && Array.isArray(given.failed);
  return {
    id: key.slice(PREFIX.length),
    record: isValid ? (given as unknown as MemberRecord) : undefined,
    revision,
  };
}
