import { mkdir, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { DRAFT_FILE, replaceFile } from '#common';

export interface CacheEntry {
  readonly json: string;
  /** In milliseconds since the epoch; `null` is never. */
  readonly expires: number | null;
}

const FILE_FORMAT = 1;
const ENTRY_FILE = /^[\da-f]{64}\.json$/;
/** A draft this old is that of a process that died. */
const ABANDONED_MS = 60_000;

/** A file per entry, which processes on one machine share. When full, drops the oldest. */
export class FileCacheStore {
  /** When each file was written, oldest first. */
  private files = new Map<string, number>();
  private untilSurvey = 0;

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
    const name = `${key}.json`;
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
    // The longer the listing, the rarer it is, so a write costs the same in a cache of any size.
    if (--this.untilSurvey < 0) await this.survey();
    await replaceFile(join(this.folder, name), (draft) =>
      writeFile(draft, JSON.stringify({ format: FILE_FORMAT, ...entry }), { mode: 0o600 }),
    );

    this.files.delete(name);
    this.files.set(name, Date.now());
    for (const oldest of this.files.keys()) {
      if (this.files.size <= this.maxSize) break;
      this.files.delete(oldest);
      await rm(join(this.folder, oldest), { force: true });
    }
  }

  async delete(key: string): Promise<void> {
    this.files.delete(`${key}.json`);
    await rm(join(this.folder, `${key}.json`), { force: true });
  }

  /** Learns what other processes have written and removed. */
  private async survey(): Promise<void> {
    this.untilSurvey = Math.floor(this.maxSize / 10);
    const began = Date.now();
    const found = new Map<string, number>();
    const look = async (name: string): Promise<void> => {
      const file = join(this.folder, name);
      const time = this.files.get(name) ?? (await stat(file).catch(() => undefined))?.mtimeMs;
      if (time === undefined) return;
      if (ENTRY_FILE.test(name)) found.set(name, time);
      else if (time < began - ABANDONED_MS) await rm(file, { force: true });
    };
    await Promise.all(
      (await readdir(this.folder))
        .filter((name) => ENTRY_FILE.test(name) || DRAFT_FILE.test(name))
        .map(look),
    );
    for (const [name, time] of this.files) if (time >= began) found.set(name, time);
    this.files = new Map([...found].sort(([, a], [, b]) => a - b));
  }
}
