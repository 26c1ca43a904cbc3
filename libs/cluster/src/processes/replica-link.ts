import type { Lifecycle } from '#core';

/** What a replica tells its ingress. `failed` comes from `reportBootFailure`. */
export type ReplicaMessage =
  | { type: 'joined' }
  | { type: 'started' }
  | { type: 'health'; healthy: boolean }
  | { type: 'failed'; message: string };

export type IngressMessage = { type: 'start' } | { type: 'health' };

/** A replica's end of the channel to the ingress that started it. */
export class ReplicaLink {
  private readonly mayStart: Promise<void>;

  constructor(lifecycle: Lifecycle) {
    process.once('disconnect', () => process.exit(1));
    this.mayStart = new Promise((resolve) => {
      process.on('message', ({ type }: IngressMessage) => {
        if (type === 'start') return resolve();
        const checks = lifecycle.hosted.map((runtime) => runtime.isHealthy());
        void Promise.all(checks).then((results) =>
          this.send({ type: 'health', healthy: !results.includes(false) }),
        );
      });
    });
  }

  /** Resolves when the plugins that this one needs have started. */
  joined(): Promise<void> {
    this.send({ type: 'joined' });
    return this.mayStart;
  }

  started(): void {
    this.send({ type: 'started' });
  }

  private send(message: ReplicaMessage): void {
    process.send?.(message);
  }
}
