import { isDeepStrictEqual } from 'node:util';
import { failure } from '#core';
import type { Channels } from '../wire/channels.js';
import type { MemberRecord, MemberRecords, StoredRecord } from './member-records.js';
import { isUrgent, watchedBy } from './watched-by.js';

/** How long a lost worker's APIs answer 503 before they go. */
const LOST_GRACE_MS = 10_000;
/** After the broker comes back, the others need a moment to reconnect too. */
const SETTLE_MS = 3000;
/** A process that has waited this long for the members' records cannot see the cluster. */
const BLIND_MS = 5000;
/** One sweep in so many probes every member. */
const FULL_SWEEP = 10;

/**
 * Who is in the cluster. There are no heartbeats, which a busy process would miss: a member is lost
 * when the broker says that nobody listens on its subject.
 */
export class Membership {
  readonly records = new Map<string, MemberRecord>();
  private own?: MemberRecord;
  /** The revision of our own record, and of the last record that was read. */
  private ownRevision = 0;
  private cursor = 0;
  private reading: Promise<void> = Promise.resolve();
  private nextReading?: Promise<void>;
  private waitingSince?: number;
  private readonly lostAt = new Map<string, number>();
  private settledAt = 0;
  private sweeps = 0;
  private mustHeal = false;

  constructor(
    readonly stored: MemberRecords,
    private readonly channels: Channels,
    private readonly onChange: () => void,
  ) {}

  get live(): MemberRecord[] {
    return [...this.records.values()].filter(({ state }) => state !== 'lost');
  }

  get isBlind(): boolean {
    return Date.now() - (this.waitingSince ?? Infinity) > BLIND_MS;
  }

  /** After a break, in which the bucket may have been lost and made again. */
  startOver(): void {
    this.settledAt = Date.now() + SETTLE_MS;
    this.cursor = 0;
    this.mustHeal = true;
  }

  /** As `refresh`, and writes our own record again if it is missing or wrong. Returns whether there was news. */
  async check(): Promise<boolean> {
    const { cursor } = this;
    this.mustHeal = true;
    await this.refresh();
    return this.cursor !== cursor;
  }

  /** Reads what has changed. */
  refresh(): Promise<void> {
    const read = (): Promise<void> => {
      this.nextReading = undefined;
      return (this.reading = this.read());
    };
    return (this.nextReading ??= this.reading.then(read, read));
  }

  async announce(record: MemberRecord): Promise<void> {
    this.own = record;
    this.records.set(record.id, record);
    this.onChange();
    this.ownRevision = await this.stored.put(record.id, () => this.own);
  }

  /** A supervised replica stays listed as lost, so that its routes give 503 until it is back. */
  async leave(): Promise<void> {
    const { own } = this;
    this.own = undefined;
    if (!own || !this.channels.connected) return;
    await this.stored.put(own.id, () => (own.supervisor ? { ...own, state: 'lost' } : undefined));
    for (const { id, supervisor } of this.records.values())
      if (supervisor === own.id) await this.remove(id);
  }

  async markLost(id: string): Promise<void> {
    const record = this.records.get(id);
    if (!record || record.state === 'lost') return;
    const { settledAt } = this;
    await this.stored.put(id, () => {
      // To a member on a broker that is cut off, all others seem gone.
      if (this.settledAt !== settledAt)
        throw failure('CLUSTER_UNAVAILABLE', 'The broker has changed');
      return { ...record, state: 'lost' };
    });
  }

  /** Marks the members that are gone, and forgets those whose place is taken or given up. */
  async sweep(): Promise<void> {
    if (!this.channels.connected || Date.now() < this.settledAt) return;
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
        (this.records.get(supervisor ?? '')?.state ?? 'lost') !== 'lost' ||
        Date.now() - (this.lostAt.get(id) ?? 0) < LOST_GRACE_MS;
      if (!awaited || Object.keys(plugins).every((name) => serving.has(name)))
        await this.remove(id);
      else for (const name of Object.keys(plugins)) serving.add(name); // One stand-in is enough.
    }
    const { id: own, watchdog } = this.channels;
    const watched = watchedBy(own, live, (id) => watchdog.isSilent(id));
    const isFullSweep = this.sweeps++ % FULL_SWEEP === 0;
    await Promise.all(
      watched
        .filter((member) => isFullSweep || isUrgent(member, own, live))
        .map(
          async ({ id }) => (await watchdog.probe(id, [], 500)) === 'absent' && this.markLost(id),
        ),
    );
  }

  private async remove(id: string): Promise<void> {
    await this.stored.put(id, () => undefined);
  }

  private async read(): Promise<void> {
    this.waitingSince ??= Date.now();
    if (this.mustHeal) await this.heal();
    this.mustHeal = false;
    const unseen = new Set(this.cursor ? [] : this.records.keys());
    for (
      let next = await this.stored.next(this.cursor);
      next;
      next = await this.stored.next(this.cursor)
    ) {
      this.cursor = next.revision;
      unseen.delete(next.id);
      this.apply(next);
    }
    this.waitingSince = undefined;
    // Its record was lost with the bucket, or removed and purged while we were away. If it lives, it will write another.
    for (const id of unseen) {
      const record = this.records.get(id);
      if (
        record &&
        (await this.channels.watchdog.probe(id, [], 500)) === 'absent' &&
        this.records.get(id) === record
      )
        this.apply({ id, record: { ...record, state: 'lost' } });
    }
  }

  private async heal(): Promise<void> {
    const { own, ownRevision } = this;
    if (!own || !ownRevision) return;
    const { record, revision = 0 } = (await this.stored.get(own.id)) ?? {};
    if (own !== this.own || ownRevision !== this.ownRevision) return;
    if (revision < ownRevision) this.startOver();
    if (isDeepStrictEqual(record, JSON.parse(JSON.stringify(own)))) this.ownRevision = revision;
    else await this.announce(own);
  }

  private apply({ id, record }: Omit<StoredRecord, 'revision'>): void {
    if (id === this.channels.id || isDeepStrictEqual(record, this.records.get(id))) return;
    if (record) this.records.set(id, record);
    else this.records.delete(id);
    if (record?.state !== 'lost') this.lostAt.delete(id);
    else if (!this.lostAt.has(id)) this.lostAt.set(id, Date.now());
    this.onChange();
  }
}
