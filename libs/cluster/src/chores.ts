const PERIOD_MS = 1000;

export type Chore = () => Promise<unknown>;

/** Runs each chore every second, unless its last run is still waiting for the brokers. A failure is left to the next. */
export class Chores {
  private readonly all = new Set<Chore>();
  private readonly running = new Set<Chore>();
  /** One for all, since waking costs an idle process more than its chores do. */
  private readonly timer = setInterval(() => this.run(), PERIOD_MS).unref();

  constructor(private readonly isConnected: () => boolean) {}

  /** Returns a function that removes them. */
  add(chores: readonly Chore[]): () => void {
    for (const chore of chores) this.all.add(chore);
    return () => chores.forEach((chore) => this.all.delete(chore));
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private run(): void {
    for (const chore of this.isConnected() ? this.all : []) {
      if (this.running.has(chore)) continue;
      this.running.add(chore);
      void Promise.allSettled([chore()]).then(() => this.running.delete(chore));
    }
  }
}
