import { randomUUID } from 'node:crypto';
import { messageOf } from '#common';
import { failure, Limiter, PluginApiError, type StoreBucket, type StoreEntry } from '#core';
import { denialOf, isBrokerError, isFinal, wasUnheard } from './broker-errors.js';
import type { Bucket, BucketEntry } from './bucket.js';
import { Markers } from './markers.js';
import { persist } from './persist.js';

const MESSAGE_ID = 'Nats-Msg-Id';
const WRITE_ID = 'Framex-Write';
/** Reads on their way at once. With the largest values, their replies fit the broker's buffer. */
const PARALLEL_READS = 64;

/** Versioned bytes in a JetStream KV bucket. */
export class KvBackend implements StoreBucket {
  private readonly reads = new Limiter('The store', PARALLEL_READS, -1);
  private readonly markers = new Markers();

  constructor(
    private readonly bucket: () => Promise<Bucket>,
    private readonly isConnected: () => boolean,
  ) {}

  /** A deleted key has a revision too. */
  read(key: string): ReturnType<StoreBucket['read']> {
    return this.use((bucket) => bucket.get(key));
  }

  /**
   * With three copies, NATS before 2.9.21 lets concurrent writes pass one expected revision. They share
   * a message id, which only one can have. That also makes it safe to send a write again.
   */
  async swap(
    key: string,
    bytes: Uint8Array | undefined,
    revision: number,
    step = `${key}@${revision}`,
  ): Promise<boolean> {
    const own = randomUUID();
    const headers = {
      'Nats-Expected-Last-Subject-Sequence': String(revision),
      [MESSAGE_ID]: step,
      [WRITE_ID]: own,
    };
    /** The revision of the write that already has this id. */
    let rival = 0;
    /** Attempts that may have been applied. */
    let open = 0;
    const attempt = async (bucket: Bucket): Promise<boolean> => {
      open++;
      try {
        const { duplicate, seq } = await bucket.put(key, bytes, headers);
        if (!duplicate) return true;
        rival = seq;
      } catch (error) {
        if (wasUnheard(error) || isFinal(error) || error instanceof PluginApiError) open--;
        if (wasUnheard(error)) await bucket.info(); // The bucket may be gone.
        if (!isBrokerError(error, 'conflict')) throw error;
      }
      if (!--open) return false;
      const now = await bucket.get(key);
      if (now?.header(MESSAGE_ID) === step) return now.header(WRITE_ID) === own;
      if ((now?.revision ?? 0) === revision)
        throw new Error('an earlier attempt is still on its way');
      throw failure('CLUSTER_UNAVAILABLE', 'The reply was lost, and the key has changed again');
    };
    const isWritten = await this.use(attempt).catch((error: unknown) => {
      throw open
        ? failure(
            'STORE_WRITE_UNKNOWN',
            `The write may or may not have been applied. ${messageOf(error)}`,
          )
        : error;
    });
    // If that write is gone, the bucket was purged, and still remembers the id. All writers then take the same next one.
    if (isWritten || revision || !rival || (await this.read(key))) return isWritten;
    return this.swap(key, bytes, revision, `${key}@0 after ${rival}`);
  }

  state(): ReturnType<StoreBucket['state']> {
    return this.use(async (bucket) => {
      const { created, state } = await bucket.info();
      return {
        generation: `${created} ${bucket.breaks}`,
        revision: state.last_seq,
        size: state.messages,
      };
    });
  }

  keys(space: string): Promise<string[]> {
    return this.use((bucket) => bucket.keys(`${space}.*`));
  }

  async readAll(keys: string[]): Promise<StoreEntry[]> {
    const read = async (key: string): Promise<BucketEntry | undefined> => {
      await this.reads.acquire();
      return this.find((bucket) => bucket.get(key)).finally(() => this.reads.release());
    };
    return (await Promise.all(keys.map(read))).filter(
      (entry): entry is BucketEntry & StoreEntry => entry?.bytes !== undefined,
    );
  }

  next(space: string, after: number): Promise<BucketEntry | undefined> {
    return this.find((bucket) => bucket.next(`${space}.*`, after));
  }

  async *entries(): AsyncGenerator<StoreEntry[]> {
    const keys = await this.keys('*');
    for (let start = 0; start < keys.length; start += PARALLEL_READS)
      yield await this.readAll(keys.slice(start, start + PARALLEL_READS));
  }

  /** The connection is the cluster's to close. */
  close(): Promise<void> {
    this.markers.clear();
    return Promise.resolve();
  }

  private find(
    ask: (bucket: Bucket) => Promise<BucketEntry | undefined>,
  ): Promise<BucketEntry | undefined> {
    return this.use(async (bucket) => {
      const entry = await ask(bucket);
      if (entry && !entry.bytes) this.markers.add(bucket, entry);
      return entry;
    });
  }

  private async use<T>(work: (bucket: Bucket) => Promise<T>): Promise<T> {
    const bucket = await this.bucket();
    try {
      return await persist(() => work(bucket), this.isConnected);
    } catch (error) {
      if (error instanceof PluginApiError) throw error;
      if (isBrokerError(error, 'tooLarge'))
        throw failure(
          'STORE_VALUE_TOO_LARGE',
          `The bucket "${bucket.name}" refused the value: ${messageOf(error)}`,
        );
      if (isBrokerError(error, 'full'))
        throw failure('STORE_WRITE_FAILED', `The broker could not write: ${messageOf(error)}`);
      throw failure(
        'CLUSTER_UNAVAILABLE',
        denialOf(error) ?? `The cluster's store did not answer: ${messageOf(error)}`,
      );
    }
  }
}
