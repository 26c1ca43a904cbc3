import { Logger } from '@nestjs/common';
import type { FramexSettings } from '#config';
import { type ApiRegistry, type PluginDefinition, startOrder } from '#core';
import { DebugPorts } from './debug-ports.js';
import type { Reaper } from './reaper.js';
import { Replica } from './replica.js';
import type { ReplicaAssignment } from './replica-assignment.js';
import { type GroupMembers, groupsOf } from './replica-plan.js';
import { ReplicaSet } from './replica-set.js';
import type { Slot } from './slot.js';

/** Runs each group of plugins in processes of its own, and starts and stops the groups in order. */
export class Supervisor {
  readonly sets: ReplicaSet[] = [];
  /** The labels of the groups, each after those that it needs. */
  private order: string[] = [];
  private readonly debugPorts = new DebugPorts();

  constructor(
    private readonly settings: FramexSettings,
    private readonly assignment: Pick<ReplicaAssignment, 'broker' | 'ingressId'>,
    private readonly reaper: Reaper,
    private readonly onExit: (memberId: string) => void,
  ) {}

  /** The plugins that have no replica to serve them. */
  get unserved(): string[] {
    return this.sets.flatMap(({ members, slots }) =>
      slots.some(({ isServing }) => isServing) ? [] : members.plugins,
    );
  }

  setOf(plugin: string): ReplicaSet | undefined {
    return this.sets.find(({ members }) => members.plugins.includes(plugin));
  }

  /** Resolves when every replica has published its APIs. None has run `onStart` yet. */
  async launch(definitions: PluginDefinition[]): Promise<void> {
    for (const members of groupsOf(this.settings, definitions))
      this.sets.push(new ReplicaSet(members, this.settings, this.spawn));
    await Promise.all(this.slots.map((slot) => slot.join()));
  }

  /**
   * Starts the plugins in the order of one process, which may go back and forth between groups.
   * Gives those that have no replica as their turns come, for this process to start if it has them.
   */
  async *start(registry: ApiRegistry): AsyncGenerator<string[]> {
    const labelOf = (plugin: string): string => this.setOf(plugin)?.label ?? '';
    this.order = startOrder(registry, labelOf);
    const turns: [string, ...string[]][] = [];
    for (const plugin of startOrder(registry)) {
      const last = turns.at(-1);
      if (last && labelOf(last[0]) === labelOf(plugin)) last.push(plugin);
      else turns.push([plugin]);
    }
    for (const plugins of turns) {
      const set = this.setOf(plugins[0]);
      if (set) await Promise.all(set.slots.map((slot) => slot.start(plugins)));
      else yield plugins;
    }
    await Promise.all(this.slots.map((slot) => slot.start()));
    for (const slot of this.slots) void slot.keep();
  }

  /** Passes SIGHUP on, and follows the settings as they are now. */
  followSettings(settings: FramexSettings | undefined): void {
    for (const { replica, isServing } of this.slots) if (isServing) replica.signal('SIGHUP');
    if (settings) for (const set of this.sets) set.replan(settings);
  }

  /** Stops the groups in reverse order, within `seconds` in all. */
  async stop(seconds: number): Promise<void> {
    for (const set of this.sets) set.close();
    const deadline = Date.now() + seconds * 1000;
    const stop = (sets: ReplicaSet[]): Promise<unknown> =>
      Promise.all(sets.map((set) => set.stop(Math.max(0, (deadline - Date.now()) / 1000))));
    for (const label of this.order.toReversed())
      await stop(this.sets.filter((set) => set.label === label));
    await stop(this.sets);
  }

  private get slots(): Slot[] {
    return this.sets.flatMap(({ slots }) => slots);
  }

  private readonly spawn = ({ group, plugins }: GroupMembers, isOnTrial: boolean): Replica => {
    const debugPort = this.debugPorts.take();
    const replica = new Replica(
      { ...this.assignment, group, plugins, isOnTrial },
      this.reaper,
      debugPort,
    );
    if (debugPort)
      new Logger('Cluster').log(
        `A replica of ${group.label} can be debugged at ${debugPort.address}.`,
      );
    void replica.exited.then(() => this.onExit(replica.memberId));
    return replica;
  };
}
