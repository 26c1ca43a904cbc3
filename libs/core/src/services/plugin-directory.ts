export type PluginState = 'starting' | 'running' | 'disabled' | 'failed' | 'stopped';

export interface PluginInfo {
  readonly name: string;
  readonly version: string;
  readonly description?: string;
  readonly author?: string;
  readonly url?: string;
  readonly state: PluginState;
  /** What it last gave to `PluginContext.reportStatus`. */
  readonly status?: unknown;
  /** The APIs that it offers. */
  readonly apis: string[];
  /** The APIs that it declared, required or optional. */
  readonly calls: string[];
  /** The plugins whose modules it imports. Absent if there are none. */
  readonly imports?: string[];
}

/**
 * The plugins of the service. In a cluster, each change reaches every replica.
 *
 * @example
 * if (this.directory.exists('reviews')) await this.directory.disable('reviews');
 */
export abstract class PluginDirectory {
  abstract list(): PluginInfo[];
  abstract exists(name: string): boolean;
  /** Throws 404 if there is no such plugin, and 503 if it is disabled or failed to start. */
  abstract requireEnabled(name: string): void;
  abstract enable(name: string): Promise<void>;
  /** Drains and stops the plugin. Its APIs answer 503, and the choice survives a restart. */
  abstract disable(name: string): Promise<void>;
  /** Drains the plugin, and runs `onStop` and then `onStart`. */
  abstract restart(name: string): Promise<void>;
}
