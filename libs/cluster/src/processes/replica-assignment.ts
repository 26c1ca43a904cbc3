import { messageOf } from '#common';
import { type FramexSettings } from '#config';
import type { Group } from '#core';

/** What an ingress tells a process that it starts. */
export interface ReplicaAssignment {
  readonly group: Group;
  /** Those of the group. */
  readonly plugins: readonly string[];
  readonly memberId: string;
  readonly ingressId: string;
  /** It joins replicas that serve, and may have other code than they. */
  readonly isOnTrial?: boolean;
  /** How to reach the private broker, if the cluster has one. */
  readonly broker?: Pick<FramexSettings['cluster'], 'servers' | 'token'>;
}

export const REPLICA_VARIABLE = 'FRAMEX_REPLICA';

export function replicaAssignment(): ReplicaAssignment | undefined {
  const value = process.env[REPLICA_VARIABLE];
  // A program that a replica starts inherits the variable, but not the channel to the ingress.
  return value && process.send ? (JSON.parse(value) as ReplicaAssignment) : undefined;
}

/** A replica that cannot boot hands its error to the ingress, which shows it once, and exits. */
export async function reportBootFailure(error: unknown): Promise<void> {
  if (!replicaAssignment()) return;
  // Our own errors say what to do. Any other needs its stack, to show whose it is.
  const stack = error instanceof Error && error.name !== 'BootError' ? error.stack : undefined;
  await new Promise((resolve) =>
    process.send?.({ type: 'failed', message: stack ?? messageOf(error) }, resolve),
  );
  process.exit(1);
}
