import type { StoreEntry } from '#core';
import type { KeyRange } from './ordered-backend.js';
import { decodeRecord } from './store-record.js';

/** So that a position fits an index of LMDB and of PostgreSQL. */
const INDEXED_CHARACTERS = 900;
const HEAD_BYTES = 16 + 2 * INDEXED_CHARACTERS;
const BATCH = 200;

export interface PlacedEntry extends StoreEntry {
  readonly position: Buffer;
}

/** Reads up to `count` entries by position, from `start` on, for as long as their positions begin with `within`. */
export type ReadIndex = (start: Buffer, within: Buffer, count: number) => Promise<PlacedEntry[]>;

/** As big-endian UTF-16, bytes sort as JavaScript sorts text, whatever a database's collation. */
function headOf(space: string, key: string): Buffer {
  const text = Buffer.from(key.slice(0, INDEXED_CHARACTERS), 'utf16le').swap16();
  return Buffer.concat([Buffer.from(space, 'hex'), text]);
}

/** A record's place in an index. Keys that are cut short get their hash added, to stay apart. */
export function positionOf(id: string, key: string): Buffer {
  const [space = '', hash = ''] = id.split('.');
  const head = headOf(space, key);
  return key.length > INDEXED_CHARACTERS ? Buffer.concat([head, Buffer.from(hash, 'hex')]) : head;
}

export function sortedByKey<Entry extends StoreEntry>(entries: Entry[]): Entry[] {
  return entries
    .map((entry) => ({ entry, key: decodeRecord(entry.bytes).key }))
    .sort((a, b) => (a.key < b.key ? -1 : 1))
    .map(({ entry }) => entry);
}

/** A range of keys, from an index of positions. */
export async function* readByPosition(
  space: string,
  { prefix, after = '', limit }: KeyRange,
  read: ReadIndex,
): AsyncGenerator<StoreEntry[], void, void> {
  const within = headOf(space, prefix);
  // The first may be `after` itself.
  const count = Math.min(limit + 1, BATCH);
  /** Keys that differ only past what the index holds. */
  let tied: PlacedEntry[] = [];
  for (let start = headOf(space, after > prefix ? after : prefix); ;) {
    const found = await read(start, within, count);
    const ordered: StoreEntry[][] = [];
    for (const entry of found) {
      const head = entry.position.subarray(0, HEAD_BYTES);
      if (tied[0]?.position.subarray(0, HEAD_BYTES).equals(head) === false) {
        ordered.push(sortedByKey(tied));
        tied = [];
      }
      if (entry.position.length > HEAD_BYTES) tied.push(entry);
      else ordered.push([entry]);
    }
    yield ordered.flat();
    const last = found[count - 1];
    if (!last) return yield sortedByKey(tied);
    start = Buffer.concat([last.position, Buffer.of(0)]);
  }
}
