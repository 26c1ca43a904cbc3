export interface StoreEntry {
  readonly key: string;
  readonly bytes: Uint8Array;
  readonly revision: number;
}

/** Versioned bytes under ASCII keys: what LMDB, JetStream and PostgreSQL have in common. */
export interface StoreBackend {
  /** A deleted key may keep a revision, with no bytes. */
  read(key: string): Promise<{ bytes?: Uint8Array; revision: number } | undefined>;
  /** Writes, or with no bytes deletes, unless the key has changed. `revision` 0 means absent. */
  swap(key: string, bytes: Uint8Array | undefined, revision: number): Promise<boolean>;
  /** In one pass, the entries whose keys have the form `<space>.*`. */
  entries(): AsyncIterable<StoreEntry[]>;
  close(): Promise<void>;
}

/** A bucket of the cluster's. It keeps no order of keys, but tells what has changed. */
export interface StoreBucket extends StoreBackend {
  /** `revision` is the latest. Revisions compare only within one `generation`. `size` counts deleted keys too. */
  state(): Promise<{ generation: string; revision: number; size: number }>;
  /** Those of the form `<space>.*`, and some that were deleted. */
  keys(space: string): Promise<string[]>;
  /** In the order of the keys, less those that are absent. */
  readAll(keys: string[]): Promise<StoreEntry[]>;
  /** The space's first change after a revision. A deletion has no bytes. */
  next(
    space: string,
    after: number,
  ): Promise<{ key: string; bytes?: Uint8Array; revision: number } | undefined>;
}
