import { waitAtMost } from '#common';

/** Repeats a read when its last result is too old. While it fails, the last result stands. */
export class RecentRead {
  private beganAt = -Infinity;
  private reading?: Promise<void>;
  private isFailing = false;

  constructor(
    private readonly read: () => Promise<void>,
    private readonly maxAgeMs: number,
  ) {}

  /** Resolves once a read that began within `maxAgeMs` is over, and gives nothing if one is. Never rejects. */
  ensure(): Promise<void> | undefined {
    const isOld = performance.now() - this.beganAt >= this.maxAgeMs;
    // A storage that is away may take seconds to fail, so its reads neither pile up nor hold everyone up.
    if (this.isFailing && this.reading) return isOld ? undefined : this.briefly();
    if (isOld) this.begin();
    return this.isFailing ? this.briefly() : this.reading;
  }

  private briefly(): Promise<void> | undefined {
    return this.reading && waitAtMost(this.maxAgeMs, this.reading);
  }

  private begin(): void {
    this.beganAt = performance.now();
    const end = (isFailing: boolean): void => {
      this.isFailing = isFailing;
      if (this.reading === reading) this.reading = undefined;
    };
    const reading = this.read().then(
      () => end(false),
      () => end(true),
    );
    this.reading = reading;
  }
}
