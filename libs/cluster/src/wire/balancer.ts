import type { Entry, Queue } from './destination.js';

/** How many members may turn a call away for being full. After that it waits at one of them. */
const MAX_DECLINES = 2;
/** A member is slow if its last call took this many times as long as the quickest member's. Its calls then count that many times. */
const SLOW_FACTOR = 5;
/** Differences among quicker calls are noise. */
const QUICK_MS = 20;

/** Picks the member for each call: one that answers, has room, and has the fewest of our calls. */
export class Balancer {
  /** Calls in flight, by member and by member and unit. */
  private readonly counts = new Map<string, number>();

  /** How long each member's last call took. */
  private readonly times = new WeakMap<Queue, Map<string, number>>();

  constructor(private readonly isSilent: (member: string) => boolean) {}

  /** Sets the entry's target, or none to leave it to the broker. Returns whether another member may have room. */
  assign(entry: Entry, queue: Queue): boolean {
    this.release(entry);
    const { tried } = entry.offer ?? {};
    const takers = queue.takers().filter((member) => tried?.get(member) !== 'gone');
    const hasRoom = (member: string): boolean =>
      !tried?.has(member) &&
      this.countOf(`${member} ${queue.unit?.name}`) < (queue.unit?.places ?? Infinity);
    const answering = takers.filter((member) => !this.isSilent(member));
    const free = answering.filter(hasRoom);
    const choices = free.length ? free : answering.length ? answering : takers;

    const loads = this.loadsOf(choices, queue);
    const least = Math.min(...loads);
    const best = choices.filter((_, index) => loads[index] === least);
    entry.pickedAt = Date.now();
    entry.target = best[Math.floor(Math.random() * best.length)];
    this.add(entry, 1);
    return queue.unit?.places !== undefined && free.length > 1 && (tried?.size ?? 0) < MAX_DECLINES;
  }

  /** The call is over. */
  finish(entry: Entry): void {
    const { queue, target, pickedAt = 0, channel } = entry;
    if (queue && target !== undefined && !channel.error) {
      const times = this.times.get(queue) ?? new Map<string, number>();
      if (!times.has(target))
        for (const member of times.keys())
          if (!queue.takers().includes(member)) times.delete(member);
      this.times.set(queue, times.set(target, Date.now() - pickedAt));
    }
    this.release(entry);
  }

  private loadsOf(members: string[], queue: Queue): number[] {
    const times = members.map((member) =>
      Math.max(this.times.get(queue)?.get(member) ?? 0, QUICK_MS),
    );
    const slow = Math.min(...times) * SLOW_FACTOR;
    return members.map(
      (member, index) => this.countOf(member) * ((times[index] ?? 0) > slow ? SLOW_FACTOR : 1),
    );
  }

  private release(entry: Entry): void {
    this.add(entry, -1);
    entry.target = undefined;
  }

  private countOf(key: string): number {
    return this.counts.get(key) ?? 0;
  }

  private add({ target, queue }: Entry, change: number): void {
    if (target === undefined) return;
    for (const key of [target, `${target} ${queue?.unit?.name}`]) {
      const count = this.countOf(key) + change;
      if (count) this.counts.set(key, count);
      else this.counts.delete(key);
    }
  }
}
