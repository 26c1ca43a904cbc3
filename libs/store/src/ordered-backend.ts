import type { Call, StoreBackend, StoreEntry } from '#core';

export interface KeyRange {
  readonly prefix: string;
  readonly after?: string;
  /** How many the reader expects to take. It may take more, since some may have expired. */
  readonly limit: number;
  /** Reading stops when this is aborted. */
  readonly call?: Call;
}

/** Where the store keeps its records. */
export interface OrderedBackend extends StoreBackend {
  /** A space's entries in the order of their records' keys: all in the range, and perhaps some beside it. */
  list(space: string, range: KeyRange): AsyncIterable<StoreEntry[]>;
  /** About how many entries there are. */
  count(): Promise<number>;
  /** For a back end that finds them with no pass over all entries. */
  removeExpired?(): Promise<void>;
}
