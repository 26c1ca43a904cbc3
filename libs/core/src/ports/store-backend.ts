/** Versioned bytes under ASCII keys: all that the store needs of LMDB or JetStream. */
export interface StoreBackend {
  read(key: string): Promise<{ bytes: Uint8Array; revision: number } | undefined>;
  /** Writes, or with no bytes deletes, unless the key has changed. `revision` 0 means absent. */
  swap(key: string, bytes: Uint8Array | undefined, revision: number): Promise<boolean>;
  /** The keys of the form `<space>.*`, or with no space all of that form. */
  keys(space?: string): Promise<string[]>;
  close(): Promise<void>;
}
