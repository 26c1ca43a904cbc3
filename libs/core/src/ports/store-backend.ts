export interface StoreEntry {
  readonly key: string;
  readonly bytes: Uint8Array;
  readonly revision: number;
}

/** Versioned bytes under ASCII keys: all that the store needs of LMDB or JetStream. */
export interface StoreBackend {
  /** A deleted key may keep a revision, with no bytes. */
  read(key: string): Promise<{ bytes?: Uint8Array; revision: number } | undefined>;
  /** Writes, or with no bytes deletes, unless the key has changed. `revision` 0 means absent. */
  swap(key: string, bytes: Uint8Array | undefined, revision: number): Promise<boolean>;
  /** In one pass, the entries whose keys have the form `<space>.*`, or with no space all of that form. */
  entries(space?: string): AsyncIterable<StoreEntry[]>;
  close(): Promise<void>;
}
