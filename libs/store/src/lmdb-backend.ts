import { randomInt } from 'node:crypto';
import { existsSync } from 'node:fs';
import type { RootDatabase } from 'lmdb';
import type { StoreBackend } from '#core';

type Database = RootDatabase<Uint8Array, string>;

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
    if (!bytes) return database.remove(key, revision);
    // Random, not counted: a key that is deleted and made again must not repeat a revision.
    const next = randomInt(1, 2 ** 48);
    return revision
      ? database.put(key, bytes, next, revision)
      : database.ifNoExists(key, () => void database.put(key, bytes, next));
  }

  async keys(space?: string): Promise<string[]> {
    const keys =
      (await this.existing())?.getKeys(space ? { start: `${space}.`, end: `${space}/` } : {}) ?? [];
    return [...keys].filter((key) => key.includes('.'));
  }

  async close(): Promise<void> {
    const { opened } = this;
    this.opened = undefined;
    await (await opened)?.close();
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
    } as const;
    return (this.opened ??= import('lmdb').then(({ open }) => open<Uint8Array, string>(options)));
  }
}
