import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { backOffMs, messageOf } from '#common';
import { type FramexSettings } from '#config';
import { HEALTH_CHECK_TIMEOUT, type PluginDefinition, resolveLimits } from '#core';
import type { Reaper } from './reaper.js';
import { Replica } from './replica.js';
import type { ReplicaAssignment } from './replica-assignment.js';

const HEALTH_CHECK_PERIOD = 15;
const FIRST_BACK_OFF_MS = 250;
const LONGEST_BACK_OFF_MS = 30_000;
/** Loading code may take long on a machine that starts many replicas at once. */
const JOIN_SECONDS = 120;
/** How long a replica that is being replaced may drain. */
const UNHEALTHY_GRACE_SECONDS = 5;

/** One place for a replica, which outlives the processes that fill it. */
interface Slot {
  readonly plugin: string;
  readonly health: { period: number; timeout: number };
  replica: Replica;
  serving: boolean;
}

/** Runs each plugin in processes of its own, and replaces those that die or fall ill. */
export class Supervisor {
  private readonly logger = new Logger('Cluster');
  private stopping = false;
  private readonly slots: Slot[] = [];
  private order: string[] = [];

  constructor(
    private readonly settings: FramexSettings,
    private readonly assignment: Omit<ReplicaAssignment, 'plugin' | 'memberId'>,
    private readonly reaper: Reaper,
    private readonly onExit: (memberId: string) => void,
  ) {}

  /** The plugins that have no replica to serve them. */
  get unserved(): string[] {
    return [...new Set(this.slots.map(({ plugin }) => plugin))].filter(
      (name) => !this.slots.some(({ plugin, serving }) => plugin === name && serving),
    );
  }

  /** Resolves when every replica has published its APIs. None has run `onStart` yet. */
  async launch(definitions: PluginDefinition[]): Promise<void> {
    for (const plugin of new Set(definitions.map(({ describer }) => describer.plugin))) {
      const units = definitions
        .filter(({ describer }) => describer.plugin === plugin)
        .flatMap((definition) => definition.units);
      const limits = units.map((unit) =>
        resolveLimits(this.settings, plugin, unit.name, unit.limits),
      );
      const health = {
        period: Math.min(...limits.map((each) => each.healthCheckPeriodS ?? HEALTH_CHECK_PERIOD)),
        timeout: Math.max(
          ...limits.map((each) => each.healthCheckTimeoutS ?? HEALTH_CHECK_TIMEOUT),
        ),
      };
      const count = Math.max(...limits.map(({ numReplicas = 1 }) => numReplicas));
      this.slots.push(
        ...Array.from({ length: count }, () => ({
          plugin,
          health,
          replica: this.spawn(plugin),
          serving: false,
        })),
      );
    }
    await Promise.all(
      this.slots.map(({ replica }) => replica.expect('joined', JOIN_SECONDS, 'join the cluster')),
    );
  }

  async start(order: string[]): Promise<void> {
    this.order = order;
    for (const name of order) {
      const slots = this.slots.filter(({ plugin }) => plugin === name);
      await Promise.all(slots.map((slot) => this.startReplica(slot)));
      for (const slot of slots) void this.keep(slot);
    }
  }

  reload(): void {
    for (const { replica, serving } of this.slots) if (serving) replica.signal('SIGHUP');
  }

  /** Stops plugins in reverse order, within `seconds` in all. */
  async stop(seconds: number): Promise<void> {
    this.stopping = true;
    const deadline = Date.now() + seconds * 1000;
    const stop = (slots: Slot[]): Promise<unknown> =>
      Promise.all(
        slots.map(({ replica }) => replica.stop(Math.max(0, (deadline - Date.now()) / 1000))),
      );
    for (const name of this.order.toReversed())
      await stop(this.slots.filter(({ plugin }) => plugin === name));
    await stop(this.slots);
  }

  private spawn(plugin: string): Replica {
    const replica = new Replica({ ...this.assignment, plugin }, this.reaper);
    void replica.exited.then(() => this.onExit(replica.memberId));
    return replica;
  }

  private async startReplica(slot: Slot): Promise<void> {
    slot.replica.send({ type: 'start' });
    // The replica times `onStart` itself, unless it spins.
    await slot.replica.expect('started', 2 * this.settings.server.startTimeout + 5, 'start');
    slot.serving = true;
  }

  private async keep(slot: Slot): Promise<void> {
    for (let failures = 0; ; failures++) {
      const since = Date.now();
      const problem = await this.follow(slot).catch(messageOf);
      slot.serving = false;
      if (this.stopping) return;

      if (Date.now() - since > LONGEST_BACK_OFF_MS) failures = 0;
      const wait = backOffMs(failures, FIRST_BACK_OFF_MS, LONGEST_BACK_OFF_MS);
      this.logger.warn(`${problem} Starting another in ${wait / 1000} s.`);
      await slot.replica.stop(Math.min(slot.health.timeout, UNHEALTHY_GRACE_SECONDS));
      await sleep(wait, undefined, { ref: false });
      if (this.stopping) return;
      slot.replica = this.spawn(slot.plugin);
    }
  }

  /** Starts the slot's replica if need be, and follows it until something is wrong. */
  private async follow(slot: Slot): Promise<string> {
    const { replica, plugin, health } = slot;
    if (!slot.serving) {
      await replica.expect('joined', JOIN_SECONDS, 'join the cluster');
      await this.startReplica(slot);
      this.logger.log(`A new replica of plugin "${plugin}" is serving.`);
    }
    for (;;) {
      await replica.rest(health.period);
      if (this.stopping) return '';
      replica.send({ type: 'health' });
      const { healthy } = await replica.expect('health', health.timeout, 'answer its health check');
      if (!healthy) return `A replica of plugin "${plugin}" failed its health check.`;
    }
  }
}
