/** An item's place in a {@link Roster}. */
export interface Seat {
  /** Returns false if it had left already. */
  leave(): boolean;
}

class Link<Item> implements Seat {
  previous?: Link<Item>;
  next?: Link<Item>;

  constructor(public item?: Item) {}

  leave(): boolean {
    const { previous, next } = this;
    if (!previous) return false;
    previous.next = next;
    if (next) next.previous = previous;
    this.item = this.previous = this.next = undefined;
    return true;
  }
}

/**
 * What is in flight. A long-lived `Set` or `Map` will not do: each table that it outgrows points to the next, so one in
 * the old generation keeps every finished request alive until a full collection.
 */
export class Roster<Item> {
  private readonly head = new Link<Item>();

  get isEmpty(): boolean {
    return !this.head.next;
  }

  /** A copy, with the oldest first. */
  get items(): Item[] {
    const items: Item[] = [];
    for (let link = this.head.next; link; link = link.next) items.push(link.item as Item);
    return items.reverse();
  }

  add(item: Item): Seat {
    const { head } = this;
    const link = new Link(item);
    link.previous = head;
    link.next = head.next;
    if (head.next) head.next.previous = link;
    return (head.next = link);
  }
}
