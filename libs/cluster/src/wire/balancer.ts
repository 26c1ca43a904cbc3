import type { Entry, Queue } from './destination.js';

/** How many members may turn a call away for being full. After that it waits at one of them. */
const MAX_DECLINES = 2;

/** Picks the member for each call: one that answers, has room, and has the fewest of our calls. */
export class Balancer {
  /** Calls in flight, by member and by member and unit. */
  private readonly counts = new Map<string, number>();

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

    const least = Math.min(...choices.map((member) => this.countOf(member)));
    const best = choices.filter((member) => this.countOf(member) === least);
    entry.target = best[Math.floor(Math.random() * best.length)];
    this.add(entry, 1);
    return queue.unit?.places !== undefined && free.length > 1 && (tried?.size ?? 0) < MAX_DECLINES;
  }

  release(entry: Entry): void {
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
