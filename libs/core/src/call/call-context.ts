import type { Carried } from './carriers.js';
import type { PackedValue } from './pack-value.js';
import type { TraceContext } from './trace.js';

/** What a call takes along to a thread, a replica or an upstream. */
export interface CallContext extends TraceContext {
  /** It goes to threads and replicas, and never upstream. */
  readonly user?: PackedValue;
  /** It goes to replicas alone. */
  readonly carried?: Carried;
  /** Seconds left. Clocks differ between machines, so a deadline travels as a duration. */
  readonly timeout?: number;
  /** The caller's, for the dashboard's tree of calls. */
  readonly mark?: string;
  /** The keys of the units, plugins and hooks that the chain of calls is inside. */
  readonly held?: readonly string[];
}
