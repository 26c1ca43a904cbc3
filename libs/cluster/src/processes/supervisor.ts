import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { backOffMs, messageOf } from '#common';
import { type FramexSettings } from '#config';
import { type ApiRegistry, type PluginDefinition, startOrder } from '#core';
import type { Reaper } from './reaper.js';
import { Replica } from './replica.js';
import type { ReplicaAssignment } from './replica-assignment.js';
import { planReplicas, type ReplicaPlan } from './replica-plan.js';

const FIRST_BACK_OFF_MS = 250;
const LONGEST_BACK_OFF_MS = 30_000;
/** Loading code may take long on a machine that starts many replicas at once. */
const JOIN_SECONDS = 120;
/** How long a replica that is being replaced may drain. */
const UNHEALTHY_GRACE_SECONDS = 5;

/** One place for a replica, which outlives the processes that fill it. */
interface Slot {
  readonly plan: ReplicaPlan;
  replica: Replica;
  serving: boolean;
}

/** Runs each group of plugins in processes of its own, and replaces those that die or fall ill. */
export class Supervisor {
  private readonly logger = new Logger('Cluster');
  private stopping = false;
  private readonly slots: Slot[] = [];
  /** The labels of the groups, each after those that it needs. */
  private order: string[] = [];

  constructor(
    private readonly settings: FramexSettings,
    private readonly assignment: Omit<ReplicaAssignment, 'group' | 'plugins' | 'memberId'>,
    private readonly reaper: Reaper,
    private readonly onExit: (memberId: string) => void,
  ) {}

  /** The plugins that have no replica to serve them. */
  get unserved(): string[] {
    return [...new Set(this.slots.flatMap(({ plan }) => plan.plugins))].filter(
      (name) => !this.slotsOf(name).some(({ serving }) => serving),
    );
  }

  /** Resolves when every replica has published its APIs. None has run `onStart` yet. */
  async launch(definitions: PluginDefinition[]): Promise<void> {
    for (const plan of planReplicas(this.settings, definitions))
      for (let made = 0; made < plan.count; made++)
        this.slots.push({ plan, replica: this.spawn(plan), serving: false });
    await Promise.all(
      this.slots.map(({ replica }) => replica.expect('joined', JOIN_SECONDS, 'join the cluster')),
    );
  }

  /**
   * Starts the plugins in the order of one process, which may go back and forth between groups.
   * Gives those that have no replica as their turns come, for this process to start if it has them.
   */
  async *start(registry: ApiRegistry): AsyncGenerator<string[]> {
    const labelOf = (plugin: string): string => this.slotsOf(plugin)[0]?.plan.group.label ?? '';
    this.order = startOrder(registry, labelOf);
    const turns: [string, ...string[]][] = [];
    for (const plugin of startOrder(registry)) {
      const last = turns.at(-1);
      if (last && labelOf(last[0]) === labelOf(plugin)) last.push(plugin);
      else turns.push([plugin]);
    }
    for (const plugins of turns) {
      const slots = this.slotsOf(plugins[0]);
      if (slots.length) await Promise.all(slots.map((slot) => this.startIn(slot, plugins)));
      else yield plugins;
    }
    await Promise.all(this.slots.map((slot) => this.startIn(slot)));
    for (const slot of this.slots) void this.keep(slot);
  }

  reload(): void {
    for (const { replica, serving } of this.slots) if (serving) replica.signal('SIGHUP');
  }

  /** Stops the groups in reverse order, within `seconds` in all. */
  async stop(seconds: number): Promise<void> {
    this.stopping = true;
    const deadline = Date.now() + seconds * 1000;
    const stop = (slots: Slot[]): Promise<unknown> =>
      Promise.all(
        slots.map(({ replica }) => replica.stop(Math.max(0, (deadline - Date.now()) / 1000))),
      );
    for (const label of this.order.toReversed())
      await stop(this.slots.filter(({ plan }) => plan.group.label === label));
    await stop(this.slots);
  }

  private slotsOf(plugin: string): Slot[] {
    return this.slots.filter(({ plan }) => plan.plugins.includes(plugin));
  }

  private spawn({ group, plugins }: ReplicaPlan): Replica {
    const replica = new Replica({ ...this.assignment, group, plugins }, this.reaper);
    void replica.exited.then(() => this.onExit(replica.memberId));
    return replica;
  }

  /** With no `plugins`, all that is left, after which the replica serves. */
  private async startIn(slot: Slot, plugins?: string[]): Promise<void> {
    slot.replica.send({ type: 'start', plugins });
    // The replica times each `onStart` itself, unless it spins.
    const count = (plugins ?? slot.plan.plugins).length;
    await slot.replica.expect(
      'started',
      (count + 1) * this.settings.server.startTimeout + 5,
      'start',
    );
    slot.serving = !plugins;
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
      await slot.replica.stop(Math.min(slot.plan.health.timeout, UNHEALTHY_GRACE_SECONDS));
      await sleep(wait, undefined, { ref: false });
      if (this.stopping) return;
      slot.replica = this.spawn(slot.plan);
    }
  }

  /** Starts the slot's replica if need be, and follows it until something is wrong. */
  private async follow(slot: Slot): Promise<string> {
    const { replica } = slot;
    const { group, health } = slot.plan;
    if (!slot.serving) {
      await replica.expect('joined', JOIN_SECONDS, 'join the cluster');
      await this.startIn(slot);
      this.logger.log(`A new replica of ${group.label} is serving.`);
    }
    for (;;) {
      await replica.rest(health.period);
      if (this.stopping) return '';
      replica.send({ type: 'health' });
      const { healthy } = await replica.expect('health', health.timeout, 'answer its health check');
      if (!healthy) return `A replica of ${group.label} failed its health check.`;
    }
  }
}
