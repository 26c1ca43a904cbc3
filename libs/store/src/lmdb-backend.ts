import { randomInt } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import type { RootDatabase } from 'lmdb';
import { hasLmdbData, lmdbWriteFailure, openLmdb, type StoreEntry } from '#core';
import { readByPosition, sortedByKey } from './key-order.js';
import { LmdbIndex } from './lmdb-index.js';
import type { KeyRange, OrderedBackend } from './ordered-backend.js';
import { isRecordId } from './store-record.js';

interface Opened {
  readonly records: RootDatabase<Uint8Array, string>;
  readonly index: LmdbIndex;
}

/** How many entries are read before other work gets a turn. */
const BATCH = 200;
/** A space with no more keys than this is read whole, and sorted. */
const FEW = 64;

const SUBJECT = 'The plugin store';

async function throwWriteFailure(error: unknown): Promise<never> {
  throw await lmdbWriteFailure(error, SUBJECT);
}

/** The store of one machine. */
export class LmdbBackend implements OrderedBackend {
  private opened?: Promise<Opened>;

  constructor(private readonly folder: string) {}

  async read(id: string): ReturnType<OrderedBackend['read']> {
    const entry = (await this.existing())?.records.getEntry(id);
    return entry && { bytes: entry.value, revision: entry.version ?? 0 };
  }

  async swap(id: string, bytes: Uint8Array | undefined, revision: number): Promise<boolean> {
    const { records, index } = await this.open();
    // Random, not counted: a key that is deleted and made again must not repeat a revision.
    const next = randomInt(1, 2 ** 48);
    const write = (): Promise<boolean> | boolean => {
      if (bytes && revision) return records.put(id, bytes, next, revision);
      if (bytes)
        return records.ifNoExists(id, () => {
          void records.put(id, bytes, next);
          index.add(id, bytes);
        });
      const old = records.get(id);
      if (!old) return false;
      return records.ifVersion(id, revision, () => {
        void records.remove(id);
        index.remove(id, old);
      });
    };
    try {
      return await write();
    } catch (error) {
      return throwWriteFailure(error);
    }
  }

  async *list(space: string, range: KeyRange): AsyncGenerator<StoreEntry[], void, void> {
    const opened = await this.existing();
    if (!opened) return;
    const { records, index } = opened;
    const bounds = { start: `${space}.`, end: `${space}/` };
    if ([...records.getKeys({ ...bounds, limit: FEW + 1 })].length <= FEW)
      return yield sortedByKey(entriesOf(opened, bounds));
    yield* readByPosition(space, range, (...part) =>
      index.read(space, range.call, ...part).catch(throwWriteFailure),
    );
  }

  async *entries(): AsyncGenerator<StoreEntry[]> {
    for (let start: string | undefined; ; await setImmediate()) {
      const opened = await this.existing();
      const found = opened ? entriesOf(opened, { start, exclusiveStart: start !== undefined }) : [];
      yield found.filter(({ key }) => isRecordId(key));
      if (found.length < BATCH) return;
      start = found.at(-1)?.key;
    }
  }

  async count(): Promise<number> {
    return (await this.existing())?.records.getCount() ?? 0;
  }

  async close(): Promise<void> {
    const opened = this.opened?.catch(() => undefined);
    this.opened = undefined;
    await (await opened)?.index.close();
    await (await opened)?.records.close();
  }

  /** Reading makes no folder, and sees what other processes have just written. */
  private async existing(): Promise<Opened | undefined> {
    const opened = this.opened || hasLmdbData(this.folder) ? await this.open() : undefined;
    opened?.records.resetReadTxn();
    return opened;
  }

  private open(): Promise<Opened> {
    const options = { encoding: 'binary', useVersions: true } as const;
    const prepare = async (records: Opened['records']): Promise<Opened> => ({
      records,
      index: new LmdbIndex(records, (await import('lmdb')).IF_EXISTS),
    });
    return (this.opened ??= openLmdb(this.folder, SUBJECT, options, prepare).catch(
      (error: unknown) => {
        this.opened = undefined;
        throw error;
      },
    ));
  }
}

function entriesOf({ records }: Opened, range: object): StoreEntry[] {
  return [...records.getRange({ ...range, limit: BATCH, versions: true })].map(
    ({ key, value, version = 0 }) => ({ key, bytes: value, revision: version }),
  );
}
