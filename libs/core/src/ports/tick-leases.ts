/** Gives each tick of a timer to one of the processes that share a database. */
export interface TickLeases {
  /** Runs the work unless another process took this tick or is still busy with an earlier one, or the database is away. */
  once(name: string, tick: number, work: () => Promise<void>): Promise<void>;
}

/** Gives `null` with no database. */
export const TICK_LEASES = Symbol('framex.tickLeases');
