const NUMBERED = new WeakSet<unknown[]>();

/** Notes that a form or a query gave these items as `a[0]`, `a[1]` and so on, which may also be the keys of an object. */
export function asNumbered(items: unknown[]): unknown[] {
  NUMBERED.add(items);
  return items;
}

/** What a list from a form or a query means where one value is wanted: an object if it was numbered, and else its last item. */
export function singleOf(items: unknown[]): unknown {
  return NUMBERED.has(items) ? Object.fromEntries(items.entries()) : items.at(-1);
}
