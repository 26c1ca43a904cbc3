import { setImmediate } from 'node:timers/promises';
import type { Database, RootDatabase } from 'lmdb';
import type { Call } from '#core';
import { type PlacedEntry, positionOf, type ReadIndex } from './key-order.js';
import { decodeRecord, FORMAT_ID, isRecordId } from './store-record.js';

const BATCH = 1000;

/**
 * The ids of the records by position, written in the same transaction as they are. Releases up to
 * 51dc03e write to the same store and do not know of it, so it is checked before it is trusted.
 */
export class LmdbIndex {
  private readonly ids: Database<string, Buffer>;
  private readonly checked = new Set<string>();
  private mendingAll?: Promise<void>;
  private isClosed = false;

  constructor(
    private readonly records: RootDatabase<Uint8Array, string>,
    private readonly ifExists: number,
  ) {
    this.ids = records.openDB('order', {
      keyEncoding: 'binary',
      encoding: 'string',
      useVersions: false,
    });
  }

  /** Call these two inside the conditional write of the record. */
  add(id: string, bytes: Uint8Array): void {
    if (isRecordId(id)) void this.ids.put(positionOf(id, decodeRecord(bytes).key), id);
  }

  remove(id: string, bytes: Uint8Array): void {
    if (isRecordId(id)) void this.ids.remove(positionOf(id, decodeRecord(bytes).key));
  }

  /** As `readByPosition` reads, once the index has all of the space. */
  async read(
    space: string,
    call: Call | undefined,
    ...part: Parameters<ReadIndex>
  ): ReturnType<ReadIndex> {
    for (;;) {
      await this.complete(space, call);
      const found = this.take(...part);
      if (found) return found;
      this.checked.clear();
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.mendingAll;
  }

  /** Nothing if a position has lost its record, which shows that an earlier release has written. */
  private take(start: Buffer, within: Buffer, count: number): PlacedEntry[] | undefined {
    const found: PlacedEntry[] = [];
    for (const { key: position, value: id } of this.ids.getRange({ start, limit: count })) {
      if (!position.subarray(0, within.length).equals(within)) break;
      const { value: bytes, version: revision = 0 } = this.records.getEntry(id) ?? {};
      if (!bytes) return undefined;
      found.push({ key: id, bytes, revision, position });
    }
    return found;
  }

  /** Takes one pass over a space in each process, and more only while the index is behind. */
  private async complete(space: string, call?: Call): Promise<void> {
    await setImmediate();
    if (this.isInStep()) {
      if (!this.checked.has(space)) await this.mend(space, call);
      this.checked.add(space);
      return;
    }
    this.checked.clear();
    await this.mend(space, call);
    this.mendingAll ??= this.mend('')
      .catch(() => undefined) // It shows again when a list needs that part.
      .finally(() => (this.mendingAll = undefined));
  }

  /** Besides the records, LMDB counts the format's mark and the name of this index. */
  private isInStep(): boolean {
    const sizeOf = (database: { getStats(): object }): number =>
      (database.getStats() as { entryCount: number }).entryCount;
    const { records, ids } = this;
    return sizeOf(records) - Number(records.doesExist(FORMAT_ID)) - 1 === sizeOf(ids);
  }

  /** Removes the positions whose records are gone, then adds those that are missing. `''` is every space. */
  private async mend(space: string, call?: Call): Promise<void> {
    const { records, ids } = this;
    const positions = space
      ? { start: Buffer.from(space, 'hex'), end: Buffer.from(space.padEnd(3800, 'f'), 'hex') }
      : {};
    await this.visit(ids, positions, call, (position, id) =>
      records.doesExist(id) ? undefined : records.ifNoExists(id, () => void ids.remove(position)),
    );

    const range = space ? { start: `${space}.`, end: `${space}/` } : {};
    if (space && records.getCount({ ...range }) === ids.getCount({ ...positions })) return;
    await this.visit(records, range, call, (id, bytes) =>
      isRecordId(id) && !ids.doesExist(positionOf(id, decodeRecord(bytes).key))
        ? records.ifVersion(id, this.ifExists, () => this.add(id, bytes))
        : undefined,
    );
  }

  private async visit<Key extends string | Buffer, Value>(
    database: Database<Value, Key>,
    range: { start?: Key; end?: Key },
    call: Call | undefined,
    work: (key: Key, value: Value) => Promise<unknown> | undefined,
  ): Promise<void> {
    for (let last: Key | undefined; !this.isClosed; await setImmediate()) {
      call?.throwIfAborted();
      const from = last && { start: last, exclusiveStart: true };
      const writes = [];
      for (const { key, value } of database.getRange({ ...range, ...from, limit: BATCH }))
        writes.push(work((last = key), value));
      await Promise.all(writes.filter((write) => write !== undefined));
      if (writes.length < BATCH) return;
    }
  }
}
