import type { FramexSettings } from '#config';

/**
 * The order in which features take each step, whatever order Nest has constructed them in. The
 * cluster comes after those whose routes it announces or checks, and before those that use it.
 */
export const FEATURE_ORDER = [
  'plugins',
  'telemetry',
  'http',
  'auth',
  'mcp',
  'proxy',
  'database',
  'cluster',
  'store',
  'events',
  'remote',
  'directory',
  'jobs',
  'dashboard',
] as const;
export type FeatureName = (typeof FEATURE_ORDER)[number];

/** A part of the framework with work to do as the app starts and stops. Steps run in this order. */
export interface Feature {
  /** Fills the registry. */
  prepare?(): unknown;
  /** What looks wrong in this process, for the boot and `framex check` to say. */
  warnings?(): string[];
  /** Throws if the plugins must not start. A command that starts none, such as a backup, does not get here. */
  beforeStart?(): unknown;
  /** Gives plugins to start, by name, in step with other processes. The rest start when it ends. */
  turns?(): AsyncIterable<string[]>;
  /** Runs once the plugins of this process have started. */
  start?(): unknown;
  /** As `warnings`, for what must wait until the plugins have added their APIs. It logs them itself, or throws. */
  review?(): unknown;
  /** Runs when all is started. */
  announce?(): unknown;
  /** What keeps the service from being ready, if anything. */
  problems?(): Promise<string[]>;
  /** On SIGHUP, with the settings as they are now, unless those are not valid. */
  reload?(settings?: FramexSettings): unknown;
  /** Stops taking work. */
  stopTakingWork?(): unknown;
  /** Whether it still has work in flight. */
  busy?(): boolean;
  /** Ends what is still in flight, before the plugins stop. */
  abortWork?(): unknown;
  /** Stops the processes that this one started, which may need its plugins until then. */
  stopChildren?(): unknown;
  /** Runs after the plugins have stopped, in reverse order. */
  stop?(): unknown;
}
