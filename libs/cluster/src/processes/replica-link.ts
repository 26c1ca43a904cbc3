import type { Lifecycle } from '#core';

/** What a replica tells its ingress. `failed` comes from `reportBootFailure`. */
export type ReplicaMessage =
  | { type: 'joined' }
  | { type: 'started' }
  | { type: 'health'; healthy: boolean }
  | { type: 'failed'; message: string };

export type IngressMessage =
  { type: 'start' } | { type: 'health' } | { type: 'stop'; seconds: number };

/** A replica's end of the channel to the ingress that started it. */
export class ReplicaLink {
  private readonly mayStart: Promise<void>;

  constructor(lifecycle: Lifecycle) {
    process.once('disconnect', () => process.exit(1));
    this.mayStart = new Promise((resolve) => {
      process.on('message', (message: IngressMessage) => {
        if (message.type === 'start') resolve();
        if (message.type === 'health')
          void lifecycle
            .health()
            .then((checks) =>
              this.send({ type: 'health', healthy: !Object.values(checks).includes(false) }),
            );
        // It drains within what is left of the ingress's time. The signal then closes the app.
        if (message.type === 'stop')
          void lifecycle.shutdown(message.seconds).then(() => process.kill(process.pid, 'SIGTERM'));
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
