/** One feature's tables. Each statement is a transaction of its own, and fails with a `STORE_*` error. */
export interface Tables {
  read<Row>(statement: string, values?: unknown[]): Promise<Row[]>;
  /** Resolves once the change is committed. It is never sent twice. */
  write<Row>(statement: string, values?: unknown[]): Promise<Row[]>;
}

/** The PostgreSQL database of `database.url`. */
export interface Database {
  /** Quoted, to stand before a table's name. */
  readonly schema: string;
  /** Before the first statement, runs the migrations that the database has not had. Their count is the part's format. */
  tables(part: string, migrations: readonly string[]): Tables;
  /** Whether a part's tables have been made. */
  has(part: string): Promise<boolean>;
  /**
   * Runs a statement again and again from a thread, which a busy event loop does not hold up, on a connection
   * beside the pool. After each run, `report` gets the reason if it has failed. Returns what stops it.
   */
  repeat(
    statement: string,
    values: unknown[],
    everyMs: number,
    report: (problem: string | undefined) => void,
  ): () => void;
}

/** Gives `null` with no `database.url`, and to a command that only inspects. */
export const DATABASE = Symbol('framex.database');
