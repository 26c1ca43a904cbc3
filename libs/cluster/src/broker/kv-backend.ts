import { randomUUID } from 'node:crypto';
import { messageOf } from '#common';
import { failure, Limiter, PluginApiError, type StoreBackend, type StoreEntry } from '#core';
import { denialOf, isBrokerError, isFinal, wasUnheard } from './broker-errors.js';
import type { Bucket, BucketEntry } from './bucket.js';
import { persist } from './persist.js';

const MESSAGE_ID = 'Nats-Msg-Id';
const WRITE_ID = 'Framex-Write';
/** Reads on their way at once. With the largest values, their replies fit the broker's buffer. */
const PARALLEL_READS = 64;

/** Versioned bytes in a JetStream KV bucket. */
export class KvBackend implements StoreBackend {
  private readonly reads = new Limiter('The store', PARALLEL_READS, -1);
  private readonly toPurge = new Map<string, BucketEntry>();

  constructor(
    private readonly bucket: () => Promise<Bucket>,
    private readonly isConnected: () => boolean,
  ) {}

  /** A deleted key has a revision too. */
  read(key: string): ReturnType<StoreBackend['read']> {
    return this.use((bucket) => bucket.get(key));
  }

  /**
   * With three copies, NATS before 2.9.21 lets concurrent writes pass one expected revision. They share
   * a message id, which only one can have. That also makes it safe to send a write again.
   */
  async swap(key: string, bytes: Uint8Array | undefined, revision: number): Promise<boolean> {
    const [step, own] = [`${key}@${revision}`, randomUUID()];
    const headers = {
      'Nats-Expected-Last-Subject-Sequence': String(revision),
      [MESSAGE_ID]: step,
      [WRITE_ID]: own,
    };
    /** Attempts that may have been applied. */
    let open = 0;
    const attempt = async (bucket: Bucket): Promise<boolean> => {
      open++;
      try {
        if (!(await bucket.put(key, bytes, headers)).duplicate) return true;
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
    return this.use(attempt).catch((error: unknown) => {
      throw open
        ? failure(
            'STORE_WRITE_UNKNOWN',
            `The write may or may not have been applied. ${messageOf(error)}`,
          )
        : error;
    });
  }

  async *entries(space = '*'): AsyncGenerator<StoreEntry[]> {
    const keys = await this.use((bucket) => bucket.keys(`${space}.*`));
    const read = async (key: string): Promise<BucketEntry | undefined> => {
      await this.reads.acquire();
      return this.use((bucket) => bucket.get(key)).finally(() => this.reads.release());
    };
    const markers: BucketEntry[] = [];
    for (let start = 0; start < keys.length; start += PARALLEL_READS) {
      const batch = (await Promise.all(keys.slice(start, start + PARALLEL_READS).map(read))).filter(
        (entry) => entry !== undefined,
      );
      markers.push(...batch.filter(({ bytes }) => !bytes));
      yield batch.filter((entry): entry is BucketEntry & StoreEntry => entry.bytes !== undefined);
    }
    void this.purge(markers);
  }

  /** The connection is the cluster's to close. */
  close(): Promise<void> {
    this.toPurge.clear();
    return Promise.resolve();
  }

  /** In the background, one at a time. What fails is found again by a later scan. */
  private async purge(markers: BucketEntry[]): Promise<void> {
    const bucket = await this.bucket();
    const isRunning = this.toPurge.size > 0;
    for (const marker of markers) if (bucket.mayPurge(marker)) this.toPurge.set(marker.key, marker);
    if (isRunning) return;
    for (const [key, marker] of this.toPurge) {
      await bucket.purge(marker).catch(() => this.toPurge.clear());
      this.toPurge.delete(key);
    }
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
