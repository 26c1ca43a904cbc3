import { replicaAssignment } from '#cluster';
import type { FramexSettings, FramexSettingsInput } from '#config';
import type { Role } from '#core';
import type { ApiMock } from './mocks.js';

/** What the command line and the testing module may say about an app, and users' code may not. */
export interface Launch {
  /** `call` starts the plugins for a moment with no port; `inspect` does not start them. */
  readonly purpose?: 'serve' | 'worker' | 'call' | 'inspect';
  readonly flags?: FramexSettingsInput;
  /** The default of `discover_plugins`. */
  readonly discover?: boolean;
  /** For tests: reads nothing from the disk or the environment, and starts no process. */
  readonly isolated?: boolean;
  readonly mocks?: Record<string, ApiMock>;
}

export function roleOf(
  { server, cluster }: FramexSettings,
  { purpose = 'serve', isolated }: Launch,
): Role {
  const transient = purpose === 'call' || purpose === 'inspect';
  const joinable = purpose === 'serve' || (purpose === 'call' && cluster.servers.length > 0);
  const clustered = purpose === 'worker' || (server.useCluster && joinable);
  const replicaOf =
    clustered && purpose === 'serve' && !isolated ? replicaAssignment()?.plugin : undefined;
  const ingress = purpose === 'serve' && replicaOf === undefined;
  const supervises = clustered && ingress && !isolated;

  return {
    mode: clustered ? 'cluster' : 'local',
    ingress,
    supervises,
    replicaOf,
    transient,
    inspecting: purpose === 'inspect',
    hosts({ name, extends: base = name }) {
      if (replicaOf !== undefined) return base === replicaOf;
      // The proxy relays bytes from the port, so it stays with the port.
      if (supervises) return base === 'proxy' && server.enableProxy;
      return !(clustered && transient);
    },
  };
}
