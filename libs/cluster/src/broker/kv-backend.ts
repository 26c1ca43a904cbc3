import type { KV } from '@nats-io/kv';
import { messageOf } from '#config';
import { failure, type StoreBackend, type StoreEntry } from '#core';

/** JetStream's code for "the key has changed since that revision". */
const WRONG_REVISION = 10071;

/** Versioned bytes in a JetStream KV bucket. */
export class KvBackend implements StoreBackend {
  constructor(private readonly bucket: () => Promise<KV>) {}

  read(key: string): ReturnType<StoreBackend['read']> {
    return this.use(async (bucket) => {
      const entry = await bucket.get(key);
      return entry?.operation === 'PUT'
        ? { bytes: entry.value, revision: entry.revision }
        : undefined;
    });
  }

  swap(key: string, bytes: Uint8Array | undefined, revision: number): Promise<boolean> {
    return this.use(async (bucket) => {
      try {
        if (!bytes) await bucket.delete(key, { previousSeq: revision });
        else await (revision ? bucket.update(key, bytes, revision) : bucket.create(key, bytes));
        return true;
      } catch (error) {
        if ((error as { code?: number }).code === WRONG_REVISION) return false;
        throw error;
      }
    });
  }

  async *entries(space = '*'): AsyncGenerator<StoreEntry[]> {
    const keys = await this.use(async (bucket) => {
      const found = new Set<string>();
      for await (const key of await bucket.keys(`${space}.*`)) found.add(key);
      return found;
    });
    for (const key of keys) {
      const entry = await this.read(key);
      if (entry) yield [{ key, ...entry }];
    }
  }

  /** The connection is the cluster's to close. */
  close(): Promise<void> {
    return Promise.resolve();
  }

  private async use<T>(work: (bucket: KV) => Promise<T>): Promise<T> {
    const bucket = await this.bucket();
    try {
      return await work(bucket);
    } catch (error) {
      throw failure(
        'CLUSTER_UNAVAILABLE',
        `The cluster's store did not answer: ${messageOf(error)}`,
      );
    }
  }
}
