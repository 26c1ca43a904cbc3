import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { backOffMs, messageOf } from '#common';
import type { Replica } from './replica.js';
import type { DeclaredUnit, ReplicaPlan } from './replica-plan.js';

const FIRST_BACK_OFF_MS = 250;
const LONGEST_BACK_OFF_MS = 30_000;
/** Loading code may take long on a machine that starts many replicas at once. */
const JOIN_SECONDS = 120;
/** How long a replica that has fallen ill may drain. */
const UNHEALTHY_GRACE_SECONDS = 5;

/** What the slots of one group share. */
export interface SlotHost {
  readonly label: string;
  readonly plan: ReplicaPlan;
  readonly restarts: Record<'exit' | 'health', number>;
  spawn(): Replica;
  /** How long starting these plugins, or all, may take. */
  secondsToStart(plugins?: string[]): number;
}

/** One place for a replica, which outlives the processes that fill it. */
export class Slot {
  isServing = false;
  /** Resident bytes of its replica when that began to serve. */
  firstMemory = 0;
  /** As its replica's code declares them. */
  units?: DeclaredUnit[];
  private readonly logger = new Logger('Cluster');
  private isClosed = false;

  constructor(
    private readonly host: SlotHost,
    public replica: Replica,
  ) {}

  /** Resolves when the replica has published its APIs. It has not run `onStart` yet. */
  async join(): Promise<void> {
    await this.replica.expect('joined', JOIN_SECONDS, 'join the cluster');
  }

  /** With no `plugins`, all that is left, after which the replica serves. */
  async start(plugins?: string[]): Promise<void> {
    this.replica.send({ type: 'start', plugins });
    const seconds = this.host.secondsToStart(plugins);
    const { memory = 0, units } = await this.replica.expect('started', seconds, 'start');
    Object.assign(this, { isServing: !plugins, firstMemory: memory, units });
  }

  /** Replaces the replica whenever it dies or falls ill, until the slot is closed. */
  async keep(): Promise<void> {
    for (let failures = 0; ; failures++) {
      const since = Date.now();
      const problem = await this.follow().catch(messageOf);
      const wasServing = this.isServing;
      this.isServing = false;
      if (this.isClosed) return;

      if (Date.now() - since > LONGEST_BACK_OFF_MS) failures = 0;
      const wait = backOffMs(failures, FIRST_BACK_OFF_MS, LONGEST_BACK_OFF_MS);
      this.logger.warn(`${problem} Starting another in ${wait / 1000} s.`);
      this.host.restarts[wasServing && !this.replica.hasEnded ? 'health' : 'exit']++;
      await this.replica.stop(Math.min(this.host.plan.health.timeout, UNHEALTHY_GRACE_SECONDS));
      await sleep(wait, undefined, { ref: false });
      if (this.isClosed) return;
      this.replica = this.host.spawn();
    }
  }

  /** Starts no further replica. */
  close(): void {
    this.isClosed = true;
  }

  /** Lets the replica drain for `seconds`. */
  stop(seconds: number, breakdown?: string): Promise<void> {
    this.close();
    this.isServing = false;
    return this.replica.stop(seconds, breakdown);
  }

  /** Starts the replica if need be, and follows it until something is wrong. */
  private async follow(): Promise<string> {
    const { replica, host } = this;
    if (!this.isServing) {
      await this.join();
      await this.start();
      this.logger.log(`A new replica of ${host.label} is serving.`);
    }
    for (;;) {
      await replica.rest(host.plan.health.period);
      if (this.isClosed) return '';
      replica.send({ type: 'health' });
      const { timeout } = host.plan.health;
      const { healthy } = await replica.expect('health', timeout, 'answer its health check');
      if (!healthy) return `A replica of ${host.label} failed its health check.`;
    }
  }
}
