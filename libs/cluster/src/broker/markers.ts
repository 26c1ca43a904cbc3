import { setTimeout as sleep } from 'node:timers/promises';
import type { Bucket, Marker } from './bucket.js';

/** Purges the markers of deleted keys in the background, one at a time, once no write can need them. What fails is found again by a later scan. */
export class Markers {
  private readonly waiting = new Map<string, Marker>();
  private isPurging = false;

  add(bucket: Bucket, { key, revision, writtenAt }: Marker): void {
    this.waiting.set(key, { key, revision, writtenAt });
    if (!this.isPurging) void this.purge(bucket);
  }

  clear(): void {
    this.waiting.clear();
  }

  private async purge(bucket: Bucket): Promise<void> {
    this.isPurging = true;
    while (this.waiting.size) {
      for (const [key, marker] of this.waiting) {
        if (!bucket.mayPurge(marker)) continue;
        this.waiting.delete(key);
        await bucket.purge(marker).catch(() => this.clear());
      }
      await sleep(1000, undefined, { ref: false });
    }
    this.isPurging = false;
  }
}
