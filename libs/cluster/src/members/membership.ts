import type { KV, KvEntry } from '@nats-io/kv';
import { isRecord, parseRecord } from '#config';
import type { MemberInfo } from '#core';
import { PROTOCOL_VERSION } from '../wire/frame.js';
import type { Switchboard } from '../wire/switchboard.js';

const PREFIX = `v${PROTOCOL_VERSION}.member.`;
/** How long a lost worker's APIs answer 503 before they go. */
const LOST_GRACE_MS = 10_000;
/** After the broker comes back, the others need a moment to reconnect too. */
const SETTLE_MS = 3000;

export interface MemberRecord extends MemberInfo {
  /** The digest of its manifest, which it hands out itself: one may outgrow a message. */
  readonly manifest: string;
  readonly joinedAt: number;
  /** The ingress that restarts it. */
  readonly supervisor?: string;
}

/**
 * Who is in the cluster, kept in a KV bucket. There are no heartbeats, which a busy process would
 * miss: a member is lost when the broker says that nobody listens on its subject.
 */
export class Membership {
  readonly records = new Map<string, MemberRecord>();
  private own?: MemberRecord;
  private bucket?: KV;
  private stopWatching?: () => void;
  private readonly lostAt = new Map<string, number>();
  private settledAt = 0;

  constructor(
    private readonly board: Switchboard,
    private readonly onChange: () => void,
  ) {}

  get live(): MemberRecord[] {
    return [...this.records.values()].filter(({ state }) => state !== 'lost');
  }

  /** Also after each reconnection, since a broker that restarts forgets the bucket. */
  async attach(bucket: KV): Promise<void> {
    if (this.bucket) this.settledAt = Date.now() + SETTLE_MS;
    this.bucket = bucket;
    this.stopWatching?.();
    const watch = await bucket.watch({ key: `${PREFIX}*` });
    this.stopWatching = () => watch.stop();
    (async () => {
      for await (const entry of watch) this.apply(entry);
    })().catch(() => undefined); // The connection is gone, and the next one watches anew.
    if (this.own) await this.put(this.own);
  }

  /** Reads the bucket now, for when the watch may lag. */
  async refresh(): Promise<void> {
    const keys = [];
    for await (const key of (await this.bucket?.keys(`${PREFIX}*`)) ?? []) keys.push(key);
    for (const entry of await Promise.all(keys.map(async (key) => this.bucket?.get(key))))
      if (entry) this.apply(entry);
  }

  announce(record: MemberRecord): Promise<void> {
    this.own = record;
    this.records.set(record.id, record);
    return this.put(record);
  }

  /** A supervised replica stays listed as lost, so that its routes give 503 until it is back. */
  async leave(): Promise<void> {
    const { own } = this;
    this.own = undefined;
    this.stopWatching?.();
    if (!own || !this.board.connected) return;
    await (own.supervisor ? this.put({ ...own, state: 'lost' }) : this.remove(own.id));
    for (const { id, supervisor } of this.records.values())
      if (supervisor === own.id) await this.remove(id);
  }

  async markLost(id: string): Promise<void> {
    const record = this.records.get(id);
    if (record && record.state !== 'lost') await this.put({ ...record, state: 'lost' });
  }

  /** Marks the members that are gone, and forgets those whose place is taken or given up. */
  async sweep(): Promise<void> {
    if (!this.board.connected || Date.now() < this.settledAt) return;
    const { live } = this;
    const serving = new Set(
      live
        .filter(({ state }) => state === 'serving')
        .flatMap(({ plugins }) => Object.keys(plugins)),
    );
    const lost = [...this.records.values()]
      .filter(({ state }) => state === 'lost')
      .sort((a, b) => b.joinedAt - a.joinedAt);
    for (const { id, plugins, supervisor } of lost) {
      const awaited =
        live.some((member) => member.id === supervisor) ||
        Date.now() - (this.lostAt.get(id) ?? 0) < LOST_GRACE_MS;
      if (!awaited || Object.keys(plugins).every((name) => serving.has(name)))
        await this.remove(id);
      else for (const name of Object.keys(plugins)) serving.add(name); // One stand-in is enough.
    }
    await Promise.all(
      live.map(
        async ({ id }) => (await this.board.probe(id, [], 500)) === 'absent' && this.markLost(id),
      ),
    );
  }

  private async put(record: MemberRecord): Promise<void> {
    await this.bucket?.put(PREFIX + record.id, JSON.stringify(record));
  }

  private async remove(id: string): Promise<void> {
    await this.bucket?.delete(PREFIX + id);
  }

  private apply(entry: KvEntry): void {
    const id = entry.key.slice(PREFIX.length);
    const record = entry.operation === 'PUT' ? parse(entry) : undefined;
    if (id === this.own?.id) {
      // Taken for dead while it was cut off.
      if (!record || record.state === 'lost') this.put(this.own).catch(() => undefined);
      return;
    }
    if (record) this.records.set(id, record);
    else this.records.delete(id);
    if (record?.state !== 'lost') this.lostAt.delete(id);
    else if (!this.lostAt.has(id)) this.lostAt.set(id, Date.now());
    this.onChange();
  }
}

function parse(entry: KvEntry): MemberRecord | undefined {
  const record = parseRecord(entry.string());
  return isRecord(record?.plugins) && Array.isArray(record.failed)
    ? (record as unknown as MemberRecord)
    : undefined;
}
