import { randomInt } from 'node:crypto';
import { existsSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import type { RootDatabase } from 'lmdb';
import { messageOf } from '#common';
import { failure, type StoreBackend, type StoreEntry } from '#core';

type Database = RootDatabase<Uint8Array, string>;

/** How many entries are read before other work gets a turn. */
const BATCH = 200;

/** lmdb rejects a second promise with the reason, which ends the process unless it is heard. */
async function causeOfCommit(error: unknown): Promise<unknown> {
  return (
    (await (error as { commitError?: Promise<never> }).commitError?.catch(
      (cause: unknown) => cause,
    )) ?? error
  );
}

/** The store of one machine. Any number of processes may have it open. */
export class LmdbBackend implements StoreBackend {
  private opened?: Promise<Database>;

  constructor(private readonly folder: string) {}

  async read(key: string): ReturnType<StoreBackend['read']> {
    const entry = (await this.existing())?.getEntry(key);
    return entry && { bytes: entry.value, revision: entry.version ?? 0 };
  }

  async swap(key: string, bytes: Uint8Array | undefined, revision: number): Promise<boolean> {
    const database = await this.open();
    // Random, not counted: a key that is deleted and made again must not repeat a revision.
    const next = randomInt(1, 2 ** 48);
    try {
      if (!bytes) return await database.remove(key, revision);
      return await (revision
        ? database.put(key, bytes, next, revision)
        : database.ifNoExists(key, () => void database.put(key, bytes, next)));
    } catch (error) {
      throw failure(
        'STORE_WRITE_FAILED',
        `The plugin store could not write, and has not changed: ${messageOf(await causeOfCommit(error))}`,
      );
    }
  }

  async *entries(space?: string): AsyncGenerator<StoreEntry[]> {
    for (let start = space && `${space}.`; ;) {
      const range = {
        start,
        end: space && `${space}/`,
        exclusiveStart: start !== undefined,
        limit: BATCH,
        versions: true,
      };
      const found = [...((await this.existing())?.getRange(range) ?? [])];
      yield found
        .filter(({ key }) => key.includes('.'))
        .map(({ key, value, version = 0 }) => ({ key, bytes: value, revision: version }));
      if (found.length < BATCH) return;
      start = found.at(-1)?.key;
      await setImmediate();
    }
  }

  async close(): Promise<void> {
    const { opened } = this;
    this.opened = undefined;
    await (await opened?.catch(() => undefined))?.close();
  }

  /** Reading makes no folder, and sees what other processes have just written. */
  private async existing(): Promise<Database | undefined> {
    const database = this.opened || existsSync(this.folder) ? await this.open() : undefined;
    database?.resetReadTxn();
    return database;
  }

  private open(): Promise<Database> {
    // With no overlapping sync, a write is acknowledged only once it is on the disk.
    const options = {
      path: this.folder,
      noSubdir: false,
      encoding: 'binary',
      useVersions: true,
      overlappingSync: false,
      // A batch of a whole turn has a promise of its own, whose failure nobody could hear.
      eventTurnBatching: false,
    } as const;
    return (this.opened ??= import('lmdb')
      .then(({ open }) => open<Uint8Array, string>(options))
      .catch((error: unknown) => {
        this.opened = undefined;
        throw failure(
          'STORE_UNAVAILABLE',
          `The plugin store in ${this.folder} cannot be opened: ${messageOf(error)}. Make that folder writable, or change data_dir.`,
        );
      }));
  }
}
