import type { Lifecycle } from '#core';
import { type DeclaredUnit, unitsOf } from './replica-plan.js';

/** What a replica tells its ingress. `failed` comes from `reportBootFailure`. */
export type ReplicaMessage =
  | { type: 'joined' }
  /** The last one says what it takes before any call, and what its code asks for. */
  | { type: 'started'; memory?: number; units?: DeclaredUnit[] }
  | { type: 'health'; healthy: boolean }
  | { type: 'failed'; message: string };

export type IngressMessage =
  /** With no `plugins`, it starts all that is left, and serves. */
  | { type: 'start'; plugins?: string[] }
  | { type: 'health' }
  /** With a `breakdown`, the replica goes for a fault of its own. */
  | { type: 'stop'; seconds: number; breakdown?: string };

/** A replica's end of the channel to the ingress that started it. */
export class ReplicaLink {
  /** What the ingress has said to start. It waits for `started` before it says more. */
  private turn!: Promise<string[] | undefined>;
  private takeTurn?: (plugins?: string[]) => void;

  constructor(private readonly lifecycle: Lifecycle) {
    process.once('disconnect', () => process.exit(1));
    process.on('message', (message: IngressMessage) => {
      if (message.type === 'start') this.takeTurn?.(message.plugins);
      if (message.type === 'health')
        void lifecycle
          .health()
          .then((checks) =>
            this.send({ type: 'health', healthy: !Object.values(checks).includes(false) }),
          );
      if (message.type !== 'stop') return;
      if (message.breakdown) lifecycle.breakdown ??= { reason: message.breakdown };
      // It drains within what is left of the ingress's time. The signal then closes the app.
      void lifecycle.shutdown(message.seconds).then(() => process.kill(process.pid, 'SIGTERM'));
    });
  }

  /** Resolves at its first turn, when every replica has joined. */
  async joined(): Promise<void> {
    await this.report('joined');
  }

  /** Gives plugins as those that they need have started. */
  async *turns(steps: {
    before(): Promise<void>;
    after(): Promise<void>;
  }): AsyncGenerator<string[]> {
    for (let plugins = await this.turn; plugins;) {
      yield plugins;
      await steps.after();
      plugins = await this.report('started');
      await steps.before();
    }
  }

  started(): void {
    const units = unitsOf(this.lifecycle.hosted.map(({ definition }) => definition));
    this.send({ type: 'started', memory: process.memoryUsage.rss(), units });
  }

  private report(type: 'joined' | 'started'): ReplicaLink['turn'] {
    this.send({ type });
    return (this.turn = new Promise((resolve) => (this.takeTurn = resolve)));
  }

  private send(message: ReplicaMessage): void {
    process.send?.(message);
  }
}
