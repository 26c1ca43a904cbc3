import { setTimeout as sleep } from 'node:timers/promises';
import { type Call, failure, type StoreEntry } from '#core';
import type { KeyRange, OrderedBackend } from './ordered-backend.js';
import {
  checkFormat,
  checkLimits,
  type Content,
  decodeRecord,
  encodeRecord,
  FORMAT_ID,
  idOf,
  isLive,
  type Owner,
  spaceOf,
  STORE_FORMAT,
  type StoreRecord,
} from './store-record.js';
import { Sweeper } from './sweeper.js';
import { Turns } from './turns.js';

/** A write that is refused for this long, though its key does not change, will never pass. */
const STUCK_MS = 15_000;

type Decide = (current?: Content) => Promise<Content | undefined> | Content | undefined;

function within<T>(call: Call | undefined, work: Promise<T>): Promise<T> {
  return call ? call.race(work) : work;
}

/** Every plugin's records, on whichever back end. */
export class Records {
  /** Throws if a plugin may not write here. An import does not ask. */
  checkWriter?: (plugin: string) => Promise<void>;
  private marked = false;
  /** Changes to one key take turns, so that only other processes can force a retry. */
  private readonly turns = new Turns();
  private readonly sweeper: Sweeper;

  constructor(
    private readonly backend: OrderedBackend,
    /** As a message names it. */
    readonly place = '',
  ) {
    this.sweeper = new Sweeper(backend);
  }

  async read(owner: Owner, key: string): Promise<StoreRecord | undefined> {
    checkLimits(key);
    return (await this.load(idOf(owner, key))).record;
  }

  /** Writes what `decide` returns, or deletes the key if that is nothing. An abort of the call drops it, until the write is sent. */
  async change(
    owner: Owner,
    key: string,
    decide: Decide,
    call?: Call,
  ): Promise<Content | undefined> {
    checkLimits(key);
    const id = idOf(owner, key);
    return this.turns.take(id, call, async () => {
      let stuck = { revision: -1, since: 0 };
      for (let round = 1; ; round++) {
        const { record, revision, stored } = await within(call, this.load(id));
        if (revision !== stuck.revision) stuck = { revision, since: Date.now() };
        if (Date.now() - stuck.since > STUCK_MS)
          throw failure(
            'STORE_UNAVAILABLE',
            'The store keeps refusing a write to a key that has not changed',
          );
        const content = await within(call, Promise.resolve(decide(record)));
        if (!content && !stored) return undefined;
        checkLimits(key, content);
        await this.open(true);
        call?.throwIfAborted();
        if (await this.backend.swap(id, content && encodeRecord(owner, key, content), revision))
          return content;
        await sleep(Math.random() * Math.min(round, 20));
      }
    });
  }

  /** One owner's records in a range, in the order of their keys. */
  list(owner: Owner, range: KeyRange): Promise<StoreRecord[]> {
    const { prefix, after, limit, call } = range;
    const read = async (): Promise<StoreRecord[]> => {
      await this.open(false);
      const page: StoreRecord[] = [];
      for await (const batch of this.backend.list(spaceOf(owner), range)) {
        for (const record of this.liveOf(batch)) {
          const isInRange =
            record.key.startsWith(prefix) && (after === undefined || record.key > after);
          if (isInRange && page.push(record) === limit) return page;
        }
        call?.throwIfAborted();
      }
      return page;
    };
    call?.throwIfAborted();
    return within(call, read());
  }

  /** The records of all owners. */
  async *scan(): AsyncGenerator<StoreRecord> {
    await this.open(false);
    for await (const batch of this.backend.entries()) yield* this.liveOf(batch);
  }

  /** About as many as `scan` gives. */
  count(): Promise<number> {
    return this.backend.count();
  }

  /** Whether anything was ever stored. */
  async isUsed(): Promise<boolean> {
    await this.open(false);
    return this.marked;
  }

  async removeExpired(): Promise<void> {
    if (this.backend.removeExpired) return this.backend.removeExpired();
    for (const scan = this.scan(); !(await scan.next()).done;);
  }

  async close(): Promise<void> {
    await this.sweeper.stop();
    await this.backend.close();
  }

  /** The expired ones are deleted in the background. */
  private liveOf(entries: StoreEntry[]): StoreRecord[] {
    return entries.flatMap(({ key, bytes, revision }) => {
      const record = decodeRecord(bytes);
      if (isLive(record)) return [record];
      this.sweeper.add(key, revision);
      return [];
    });
  }

  private async load(
    id: string,
  ): Promise<{ record?: StoreRecord; revision: number; stored: boolean }> {
    await this.open(false);
    const { bytes, revision = 0 } = (await this.backend.read(id)) ?? {};
    const record = bytes && decodeRecord(bytes);
    return { record: record && isLive(record) ? record : undefined, revision, stored: !!bytes };
  }

  /** Checks the format, and marks a new store with it just before the first write. */
  private async open(writing: boolean): Promise<void> {
    if (this.marked) return;
    const { bytes, revision = 0 } = (await this.backend.read(FORMAT_ID)) ?? {};
    if (bytes) checkFormat(Number(Buffer.from(bytes).toString()), 'The plugin store');
    const mark = Buffer.from(String(STORE_FORMAT));
    if (bytes || (writing && (await this.backend.swap(FORMAT_ID, mark, revision))))
      this.marked = true;
  }
}
