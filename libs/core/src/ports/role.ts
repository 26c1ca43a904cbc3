/** What this process does in the service. */
export interface Role {
  readonly mode: 'local' | 'cluster';
  /** It is in a cluster, or checks a service that will be. */
  readonly isClustered: boolean;
  /** Serves the port. In a cluster, workers and replicas do not. */
  readonly ingress: boolean;
  /** An ingress that runs each plugin, or each group of them, in processes of its own. */
  readonly supervises: boolean;
  /** The plugin or the group that an ingress started this process for. */
  readonly replicaOf?: string;
  /** Only reads the registry: starts no plugin and opens no port. */
  readonly inspecting: boolean;
  /** `framex check`: an ingress in one process, which goes as far as a boot can without starting anything. */
  readonly checks: boolean;
  /** In Nest's preview mode: the classes of the app and of its plugins are not constructed. */
  readonly previews: boolean;
  /** Makes a call or two and exits: runs no timers. */
  readonly transient: boolean;
  /** Whether a plugin runs in this process. */
  hosts(plugin: { name: string; extends?: string }): boolean;
}
export const ROLE = Symbol('framex.role');
