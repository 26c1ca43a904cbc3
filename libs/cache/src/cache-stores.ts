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
