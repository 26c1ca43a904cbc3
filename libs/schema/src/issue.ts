/** One fault of the input, in the shape that FastAPI gives it. */
export interface Issue {
  readonly type: string;
  readonly loc: readonly (string | number)[];
  readonly msg: string;
}

export const MAX_ISSUES = 100;
export const MAX_NESTING = 64;
const MAX_TEXT = 1000;

/** The first faults of one input, and the place in it that is being read. */
export class Issues {
  readonly list: Issue[] = [];
  /** A stack, which is copied only for a fault. */
  path: (string | number)[] = [];

  get full(): boolean {
    return this.list.length >= MAX_ISSUES;
  }

  add(type: string, msg: string, loc: Issue['loc'] = this.path): void {
    // A message or a key may quote the input, however long.
    const cut = (text: string): string =>
      text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text;
    if (!this.full)
      this.list.push({
        type,
        loc: loc.map((key) => (typeof key === 'string' ? cut(key) : key)),
        msg: cut(msg),
      });
  }

  missing(loc?: Issue['loc']): void {
    this.add('missing', 'Field required', loc);
  }
}
