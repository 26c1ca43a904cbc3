/** When full, drops the entry that was used least recently. */
export class MemoryCacheStore<Entry> {
  private readonly entries = new Map<string, Entry>();

  constructor(private readonly maxSize: number) {}

  get(key: string): Entry | undefined {
    const entry = this.entries.get(key);
    if (entry) this.set(key, entry);
    return entry;
  }

  set(key: string, entry: Entry): void {
    this.entries.delete(key);
    this.entries.set(key, entry);
    const [oldest = ''] = this.entries.keys();
    if (this.entries.size > this.maxSize) this.entries.delete(oldest);
  }

  delete(key: string): void {
    this.entries.delete(key);
  }
}
