import type { StoreBucket, StoreEntry } from '#core';
import { sortedByKey } from './key-order.js';
import type { KeyRange, OrderedBackend } from './ordered-backend.js';
import { BATCH, SpaceIndex } from './space-index.js';
import { Turns } from './turns.js';

const IDLE_MS = 600_000;

/** The store of a cluster with `cluster.servers`. The bucket has no order, so each process remembers that of the large spaces that it lists. */
export class JetStreamBackend implements OrderedBackend {
  private readonly indexes = new Map<string, { index: SpaceIndex; idle: NodeJS.Timeout }>();
  private readonly turns = new Turns();

  constructor(private readonly bucket: StoreBucket) {}

  read(id: string): ReturnType<StoreBucket['read']> {
    return this.bucket.read(id);
  }

  swap(id: string, bytes: Uint8Array | undefined, revision: number): Promise<boolean> {
    return this.bucket.swap(id, bytes, revision);
  }

  async *list(
    space: string,
    { prefix, after, limit, call }: KeyRange,
  ): AsyncGenerator<StoreEntry[], void, void> {
    if (!this.indexes.has(space)) {
      const ids = await this.bucket.keys(space);
      if (ids.length <= BATCH) return yield sortedByKey(await this.bucket.readAll(ids));
    }
    const index = this.indexOf(space);
    await this.turns.take(space, call, () => index.catchUp(call));

    const count = Math.min(limit, BATCH);
    for (let start = after !== undefined && after >= prefix ? `${after}\0` : prefix; ;) {
      const pairs = index.take(start, prefix, count);
      const found = await this.bucket.readAll(pairs.map(([, id]) => id));
      for (const [, id] of pairs) if (!found.some(({ key }) => key === id)) index.doubt(id);
      yield found;
      const last = pairs[count - 1];
      if (!last) return;
      start = `${last[0]}\0`;
    }
  }

  entries(): AsyncIterable<StoreEntry[]> {
    return this.bucket.entries();
  }

  async count(): Promise<number> {
    return (await this.bucket.state()).size;
  }

  close(): Promise<void> {
    for (const { idle } of this.indexes.values()) clearTimeout(idle);
    return this.bucket.close();
  }

  private indexOf(space: string): SpaceIndex {
    const kept = this.indexes.get(space) ?? {
      index: new SpaceIndex(this.bucket, space),
      idle: setTimeout(() => this.indexes.delete(space), IDLE_MS).unref(),
    };
    this.indexes.set(space, kept);
    kept.idle.refresh();
    return kept.index;
  }
}
