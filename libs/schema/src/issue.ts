/** One fault of the input, in the shape that FastAPI gives it. */
export interface Issue {
  readonly type: string;
  readonly loc: readonly (string | number)[];
  readonly msg: string;
}
