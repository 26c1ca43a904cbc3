import { replicaAssignment } from '#cluster';
import type { FramexSettings, FramexSettingsInput } from '#config';
import { groupOf, INGRESS, type Role } from '#core';
import type { ApiMock } from './mocks.js';

/** What the command line and the testing module may say about an app, and users' code may not. */
export interface Launch {
  /** `call` starts the plugins for a moment with no port; `inspect` does not start them. */
  readonly purpose?: 'serve' | 'worker' | 'call' | 'inspect' | 'check';
  readonly flags?: FramexSettingsInput;
  /** The default of `discover_plugins`. */
  readonly discover?: boolean;
  /** For tests: reads nothing from the disk or the environment, and starts no process. */
  readonly isolated?: boolean;
  readonly configFile?: string;
  /** Constructs no more of the app than it must. Create it with Nest's option `preview`. */
  readonly previews?: boolean;
  /** Has stack traces name the lines of the plugins' sources. */
  readonly mapsSources?: boolean;
  readonly mocks?: Record<string, ApiMock>;
}

let ofProcess: Launch = {};

/** For the command line, before it imports a root module that calls `FramexModule.forRoot` itself. */
export function launchProcessAs(launch: Launch): void {
  ofProcess = launch;
}

export function launchOfProcess(): Launch {
  return ofProcess;
}

export function roleOf(
  settings: FramexSettings,
  { purpose = 'serve', isolated, previews = false }: Launch,
): Role {
  const { server, cluster } = settings;
  const transient = purpose !== 'serve' && purpose !== 'worker';
  const joinable = purpose === 'serve' || (purpose === 'call' && cluster.servers.length > 0);
  const clustered = purpose === 'worker' || (server.useCluster && joinable);
  const assignment =
    clustered && purpose === 'serve' && !isolated ? replicaAssignment() : undefined;
  const ingress = (purpose === 'serve' || purpose === 'check') && !assignment;
  const supervises = clustered && ingress && !isolated;

  return {
    mode: clustered ? 'cluster' : 'local',
    isClustered: clustered || (purpose === 'check' && server.useCluster),
    ingress,
    supervises,
    replicaOf: assignment?.group.name,
    transient,
    inspecting: purpose === 'inspect' || purpose === 'check',
    checks: purpose === 'check',
    previews,
    hosts(plugin) {
      if (assignment) return assignment.plugins.includes(plugin.name);
      if (supervises) return groupOf(settings, plugin) === INGRESS;
      return !(clustered && transient);
    },
  };
}
