import btree from 'sorted-btree';
import type { Call, StoreBucket } from '#core';
import { decodeRecord } from './store-record.js';

/** The package is CommonJS. Node gives all its exports as the default, and Jest only the class. */
const BTree = (btree as Partial<typeof btree>).default ?? (btree as never);

/** Reads on their way at once. */
export const BATCH = 64;

/**
 * The order of one space's keys in a bucket, as this process remembers it. An id stands for the same
 * key for ever, so each is read once, and after that only what has changed.
 */
export class SpaceIndex {
  private readonly ids = new BTree<string, string>(undefined, (a, b) =>
    a < b ? -1 : Number(a > b),
  );
  private readonly keys = new Map<string, string>();
  /** Ids that may be new or gone. A call that is aborted leaves the rest to the next. */
  private readonly unread = new Set<string>();
  private generation?: string;
  private revision = 0;

  constructor(
    private readonly bucket: StoreBucket,
    private readonly space: string,
  ) {}

  /** Learns of all that was written until now. Calls must not overlap. */
  async catchUp(call?: Call): Promise<void> {
    const { generation, revision } = await this.bucket.state();
    const isContinuous = generation === this.generation && revision >= this.revision;
    if (!isContinuous || !(await this.follow(revision, call)))
      for (const id of await this.bucket.keys(this.space))
        if (!this.keys.has(id)) this.unread.add(id);
    [this.generation, this.revision] = [generation, revision];

    const unread = [...this.unread];
    for (let at = 0; at < unread.length; at += BATCH) {
      call?.throwIfAborted();
      const ids = unread.slice(at, at + BATCH);
      const found = new Map((await this.bucket.readAll(ids)).map(({ key, bytes }) => [key, bytes]));
      for (const id of ids) this.note(id, found.get(id));
    }
  }

  /** Up to `count` keys with their ids, from `start` on, for as long as they have the prefix. */
  take(start: string, prefix: string, count: number): [key: string, id: string][] {
    const found: [string, string][] = [];
    for (const pair of this.ids.entries(start))
      if (!pair[0].startsWith(prefix) || found.push(pair) === count) break;
    return found;
  }

  /** An id was found absent. It may have been written again since, so it is only marked. */
  doubt(id: string): void {
    this.unread.add(id);
  }

  /** Takes the changes one by one. It gives up when asking for all ids would be quicker. */
  private async follow(until: number, call?: Call): Promise<boolean> {
    for (let left = BATCH + this.keys.size / 50; this.revision < until; left--) {
      if (left < 0) return false;
      call?.throwIfAborted();
      const change = await this.bucket.next(this.space, this.revision);
      if (!change) break;
      this.note(change.key, change.bytes);
      this.revision = change.revision;
    }
    return true;
  }

  private note(id: string, bytes: Uint8Array | undefined): void {
    const known = this.keys.get(id);
    this.unread.delete(id);
    if (bytes && known === undefined) {
      const { key } = decodeRecord(bytes);
      this.keys.set(id, key);
      this.ids.set(key, id);
    } else if (!bytes && known !== undefined) {
      this.keys.delete(id);
      this.ids.delete(known);
    }
  }
}
