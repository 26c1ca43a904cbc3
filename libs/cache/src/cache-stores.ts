import { randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

export interface CacheEntry {
  readonly json: string;
  /** In milliseconds since the epoch; `null` is never. */
  readonly expires: number | null;
}

export interface CacheStore {
  get(key: string): Promise<CacheEntry | undefined> | CacheEntry | undefined;
  set(key: string, entry: CacheEntry): Promise<void> | void;
}

/** When full, drops the entry that was used least recently. */
export class MemoryCacheStore implements CacheStore {
  private readonly entries = new Map<string, CacheEntry>();

  constructor(private readonly maxSize: number) {}

  get(key: string): CacheEntry | undefined {
    const entry = this.entries.get(key);
    if (entry) this.set(key, entry);
    return entry;
  }

  set(key: string, entry: CacheEntry): void {
    this.entries.delete(key);
    this.entries.set(key, entry);
    const [oldest = ''] = this.entries.keys();
    if (this.entries.size > this.maxSize) this.entries.delete(oldest);
  }
}

const FILE_FORMAT = 1;
const ENTRY_FILE = /^[\da-f]{64}\.json$/;

/** A file per entry, which processes on one machine share. When full, drops the oldest. */
export class FileCacheStore implements CacheStore {
  constructor(
    private readonly folder: string,
    private readonly maxSize: number,
  ) {}

  async get(key: string): Promise<CacheEntry | undefined> {
    try {
      const entry = JSON.parse(
        await readFile(join(this.folder, `${key}.json`), 'utf8'),
      ) as CacheEntry & { format: number };
      return entry.format === FILE_FORMAT ? entry : undefined;
    } catch {
      return undefined; // Absent or damaged: either way a miss.
    }
  }

  async set(key: string, entry: CacheEntry): Promise<void> {
    await mkdir(this.folder, { recursive: true });
    const draft = join(this.folder, `${randomUUID()}.tmp`);
    await writeFile(draft, JSON.stringify({ format: FILE_FORMAT, ...entry }), { mode: 0o600 });
    await rename(draft, join(this.folder, `${key}.json`));

    const files = (await readdir(this.folder))
      .filter((name) => ENTRY_FILE.test(name))
      .map((name) => join(this.folder, name));
    if (files.length <= this.maxSize) return;
    const aged = await Promise.all(
      files.map(async (file) => ({
        file,
        time: (await stat(file).catch(() => undefined))?.mtimeMs ?? 0,
      })),
    );
    const stale = aged
      .filter(({ file }) => !file.includes(key))
      .sort((a, b) => a.time - b.time)
      .slice(0, files.length - this.maxSize);
    await Promise.all(stale.map(({ file }) => rm(file, { force: true })));
  }
}
