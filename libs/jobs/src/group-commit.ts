import { failure, faultOf } from '#core';

interface Waiting<Item, Result> {
  readonly items: readonly Item[];
  readonly resolve: (result: Result) => void;
  readonly reject: (error: unknown) => void;
}

/** Makes one write at a time. What arrives meanwhile shares the next, so a burst takes one connection and few commits. */
export class GroupCommit<Item, Result> {
  private readonly waiting: Waiting<Item, Result>[] = [];
  private isWriting = false;

  constructor(
    private readonly write: (items: Item[]) => Promise<Result>,
    /** An item's share of what one write may hold. */
    private readonly shareOf: (item: Item) => number,
  ) {}

  /** These go into the same write, whose result it gives. */
  add(items: readonly Item[]): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ items, resolve, reject });
      if (!this.isWriting) void this.writeAll();
    });
  }

  private async writeAll(): Promise<void> {
    for (this.isWriting = true; this.waiting.length;) {
      let share = 0;
      const last = this.waiting.findIndex(({ items }) =>
        items.some((item) => (share += this.shareOf(item)) >= 1),
      );
      const group = this.waiting.splice(0, last + 1 || Infinity);
      try {
        const result = await this.write(group.flatMap(({ items }) => items));
        for (const { resolve } of group) resolve(result);
      } catch (error) {
        for (const { reject } of group) reject(error);
        // Each group in turn would wait as long for a database that is away.
        const isUnknown = faultOf(error).code === 'STORE_WRITE_UNKNOWN';
        const unsent = isUnknown
          ? failure('STORE_UNAVAILABLE', 'The database did not answer an earlier write')
          : error;
        for (const { reject } of this.waiting.splice(0)) reject(unsent);
      }
    }
    this.isWriting = false;
  }
}
