const PAUSE_MS = 10;

/**
 * Tells other processes which APIs' jobs have changed, so that they look at the storage before their next tick.
 * Nothing depends on it. A burst of changes gives a hint at its start, and then one every few milliseconds.
 */
export class Hints {
  private readonly unsent = new Set<string>();
  private isPausing = false;

  constructor(private readonly send: (apis: string[]) => void) {}

  add(api: string): void {
    this.unsent.add(api);
    if (!this.isPausing) this.flush();
  }

  private flush(): void {
    this.isPausing = this.unsent.size > 0;
    if (!this.isPausing) return;
    this.send([...this.unsent]);
    this.unsent.clear();
    setTimeout(() => this.flush(), PAUSE_MS).unref();
  }
}
