import { ConflictException, Logger } from '@nestjs/common';
import { messageOf } from '#common';
import type { FramexSettings } from '#config';
import { drainSecondsOf, type JobCounts, type MemberLoad } from '#core';
import type { Replica } from './replica.js';
import { type GroupMembers, planReplicas, type ReplicaPlan } from './replica-plan.js';
import { Slot, type SlotHost } from './slot.js';
import { type Trend, wantedReplicas } from './wanted-replicas.js';

/** After a new replica has failed, none is started unasked for this long. */
const RETRY_MS = 30_000;

type Tell = (step: string) => void;

/** The replicas of one group. Changes take turns, and a replica goes only when enough others serve. */
export class ReplicaSet implements SlotHost {
  readonly slots: Slot[] = [];
  readonly restarts = { exit: 0, health: 0, memory: 0 };
  plan: ReplicaPlan;
  wanted: number;
  private readonly logger = new Logger('Cluster');
  /** The slots that are on trial, or draining. */
  private readonly passing = new Set<Slot>();
  private readonly tooLarge = new WeakSet<Replica>();
  /** An operator has chosen the number. */
  private isPinned = false;
  private trend: Trend = { samples: [] };
  private turn: Promise<unknown> = Promise.resolve();
  private changes = 0;
  private retryAt = 0;
  private isClosed = false;

  constructor(
    public members: GroupMembers,
    private settings: FramexSettings,
    private readonly launch: (members: GroupMembers, isOnTrial: boolean) => Replica,
  ) {
    this.plan = planReplicas(settings, members.units);
    this.wanted = this.plan.scaling.min;
    while (this.slots.length < this.wanted) this.slots.push(new Slot(this, this.spawn()));
  }

  get label(): string {
    return this.members.group.label;
  }

  /** Whether `observe` has anything to do. */
  get isWatchful(): boolean {
    const { scaling, maxMemory } = this.plan;
    return maxMemory < Infinity || scaling.max > scaling.min || this.slots.length !== this.wanted;
  }

  spawn(): Replica {
    return this.launch(this.members, false);
  }

  /** The replica times each `onStart` itself, unless it spins. One on trial may then wait as long to be healthy. */
  secondsToStart(plugins = this.members.plugins): number {
    return (plugins.length + 1) * this.settings.server.startTimeout + 10;
  }

  reload(tell: Tell): Promise<string> {
    return this.inTurn(tell, async (say) => {
      const old = this.firstToGo;
      for (const [index, slot] of old.entries()) {
        say(`Starting replica ${index + 1} of ${old.length} of ${this.label}.`);
        const { units = this.members.units } = await this.add(say).catch((error: unknown) => {
          const kept = index
            ? `${index} of its ${old.length} replicas are new, and the others stay`
            : 'Its old replicas stay';
          throw this.refusal(`The reload of ${this.label} failed. ${kept}.`, error);
        });
        this.members = { ...this.members, units };
        await this.remove(slot, say);
      }
      this.replan(this.settings);
      return `Reloaded ${this.label}: ${old.length} replica(s) run the code that is on disk.`;
    });
  }

  async scale(count: number, tell: Tell): Promise<string> {
    const wasPinned = this.isPinned;
    [this.wanted, this.isPinned] = [count, true];
    await this.inTurn(tell, (say) => this.converge(say)).catch((error: unknown) => {
      [this.wanted, this.isPinned] = [this.slots.length, wasPinned];
      throw this.refusal(
        `A new replica of ${this.label} failed, so it stays at ${this.wanted}.`,
        error,
      );
    });
    const { min, max } = this.plan.scaling;
    return `Scaled ${this.label} to ${this.slots.length} replica(s)${max > min ? ' with no autoscaling' : ''}, until the ingress restarts.`;
  }

  /** Follows changed settings, or what changed code declares. A new range also ends an operator's choice. */
  replan(settings: FramexSettings): void {
    const before = this.plan.scaling;
    this.settings = settings;
    this.plan = planReplicas(settings, this.members.units);
    const { min, max } = this.plan.scaling;
    if (min === before.min && max === before.max) return;
    this.isPinned = false;
    this.retryAt = 0;
    this.want(Math.min(max, Math.max(min, this.wanted)), 'its limits have changed');
    this.mend(() => this.converge());
  }

  /** Follows the load, and replaces a replica that has grown too large. Call it every second or so. */
  observe(loads: ReadonlyMap<string, MemberLoad>, jobs: readonly JobCounts[] = []): void {
    const loadOf = ({ replica }: Slot): MemberLoad | undefined => loads.get(replica.memberId);
    const { scaling, maxMemory } = this.plan;
    if (!this.isPinned && scaling.max > scaling.min) {
      const backlog = jobs
        .filter(({ plugin }) => this.members.plugins.includes(plugin ?? ''))
        .reduce((sum, { due, running }) => sum + due + running, 0);
      const calls = [...this.slots, ...this.passing]
        .flatMap((slot) => Object.values(loadOf(slot)?.calls ?? {}))
        .reduce((sum, count) => sum + count, 0);
      const sample = { at: performance.now() / 1000, calls: calls + backlog };
      const { count, trend } = wantedReplicas(scaling, this.wanted, this.trend, sample);
      this.trend = trend;
      this.want(count, `it has ${calls} call(s)${backlog ? ` and ${backlog} job(s)` : ''}`);
    }
    if (this.changes) return;
    if (this.slots.length !== this.wanted) return this.mend(() => this.converge());
    const large = this.slots.find(
      (slot) =>
        slot.isServing &&
        (loadOf(slot)?.memory ?? 0) > maxMemory &&
        !this.tooLarge.has(slot.replica),
    );
    if (large) this.mend(() => this.shrink(large, loadOf(large)?.memory ?? 0));
  }

  /** Starts no further replica. */
  close(): void {
    this.isClosed = true;
    for (const slot of this.slots) slot.close();
  }

  async stop(seconds: number): Promise<void> {
    await Promise.all([...this.slots, ...this.passing].map((slot) => slot.stop(seconds)));
  }

  /** Those that do not serve, and then the oldest, whose code may be older too. */
  private get firstToGo(): Slot[] {
    return this.slots.toSorted((a, b) => Number(a.isServing) - Number(b.isServing));
  }

  /** It is logged too, since whoever asked may have left. */
  private refusal(outcome: string, cause: unknown): Error {
    const error = new ConflictException(`${outcome}\n${messageOf(cause)}`);
    this.logger.error(error.message);
    return error;
  }

  private want(count: number, reason: string): void {
    if (count !== this.wanted)
      this.logger.log(`Scaling ${this.label} from ${this.wanted} to ${count}: ${reason}.`);
    this.wanted = count;
  }

  private async converge(say?: Tell): Promise<void> {
    while (this.slots.length < this.wanted) {
      say?.(`Starting replica ${this.slots.length + 1} of ${this.wanted} of ${this.label}.`);
      await this.add(say);
    }
    await Promise.all(this.firstToGo.slice(0, -this.wanted).map((slot) => this.remove(slot, say)));
  }

  private async shrink(slot: Slot, memory: number): Promise<void> {
    const [{ replica, firstMemory }, { maxMemory }] = [slot, this.plan];
    const mb = (bytes: number): string => `${Math.round(bytes / 1024 ** 2)} MB`;
    const subject = `Replica ${replica.pid} of ${this.label}`;
    if (firstMemory > maxMemory) {
      this.tooLarge.add(replica);
      return this.logger.error(
        `${subject} took ${mb(firstMemory)} before its first call, so a new one would be no smaller. Raise max_memory, which is ${maxMemory} bytes, to a size such as "512MB".`,
      );
    }
    this.logger.warn(
      `${subject} takes ${mb(memory)}, above its max_memory of ${mb(maxMemory)}. Replacing it.`,
    );
    await this.add();
    this.restarts.memory++;
    await this.remove(slot, undefined, `it took ${mb(memory)}, above its max_memory`);
  }

  private async add(say?: Tell): Promise<Slot> {
    if (this.isClosed) throw new Error('The service is shutting down.');
    const slot = new Slot(this, this.launch(this.members, true));
    this.passing.add(slot);
    try {
      await slot.join();
      await slot.start();
    } catch (error) {
      await slot.stop(0);
      throw error;
    } finally {
      this.passing.delete(slot);
    }
    this.slots.push(slot);
    if (!this.isClosed) void slot.keep();
    say?.(`Replica ${slot.replica.pid} is serving.`);
    return slot;
  }

  private async remove(slot: Slot, say?: Tell, breakdown?: string): Promise<void> {
    this.slots.splice(this.slots.indexOf(slot), 1);
    this.passing.add(slot);
    say?.(`Draining replica ${slot.replica.pid}.`);
    const [began, { shutdownTimeout }] = [Date.now(), this.settings.server];
    await slot.stop(shutdownTimeout, breakdown);
    this.passing.delete(slot);
    if (Date.now() - began < drainSecondsOf(shutdownTimeout) * 1000) return;
    const warning = `Replica ${slot.replica.pid} used all of server.shutdown_timeout (${shutdownTimeout} s), so any call that it still had was cut off.`;
    if (say) say(warning);
    else this.logger.warn(warning);
  }

  /** A change that nobody has asked for, or waits for. */
  private mend(change: () => Promise<void>): void {
    if (Date.now() < this.retryAt) return;
    this.inTurn(undefined, change).catch((error: unknown) => {
      this.retryAt = Date.now() + RETRY_MS;
      if (!this.isClosed)
        this.logger.error(
          `A new replica of ${this.label} failed, and the old ones stay. Trying again in ${RETRY_MS / 1000} s.\n${messageOf(error)}`,
        );
    });
  }

  private inTurn<T>(tell: Tell | undefined, change: (say: Tell) => Promise<T>): Promise<T> {
    if (this.changes++) tell?.(`Waiting for an earlier change of ${this.label}.`);
    const run = (): Promise<T> => change((step) => (this.logger.log(step), tell?.(step)));
    return (this.turn = this.turn.then(run, run).finally(() => this.changes--));
  }
}
