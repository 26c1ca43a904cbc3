/** What another feature adds to the archive of `framex store export`. */
export interface ArchivePart {
  count(): Promise<number>;
  read(): AsyncIterable<unknown>;
  /** Throws if this cannot be written. */
  check(record: unknown): void;
  write(records: unknown[]): Promise<void>;
}
