import { JetStreamApiError } from '@nats-io/jetstream';
import { NoRespondersError, PermissionViolationError, RequestError } from '@nats-io/transport-node';

/** JetStream's error codes, by what they mean for us. */
const CODES = {
  /** The key has changed since that revision, or another write to it is on its way. */
  conflict: [10071, 10158, 10164],
  noStream: [10059],
  tooManyStreams: [10027],
  noJetStream: [10039, 10076],
  needsMaxBytes: [10113],
  needsCluster: [10074],
  tooLarge: [10054, 10097],
  full: [10002, 10023, 10027, 10028, 10047, 10077],
};

export function isBrokerError(error: unknown, kind: keyof typeof CODES): boolean {
  const found = causesOf(error).find((each) => each instanceof JetStreamApiError);
  return found !== undefined && CODES[kind].includes(found.code);
}

/** Nobody was listening, so the request had no effect. */
export function wasUnheard(error: unknown): boolean {
  return causesOf(error).some(
    (each) =>
      each instanceof NoRespondersError || (each instanceof RequestError && each.isNoResponders()),
  );
}

/** Says which right the account lacks, if that is why. */
export function denialOf(error: unknown): string | undefined {
  const denied = causesOf(error).find((each) => each instanceof PermissionViolationError);
  return (
    denied &&
    `The broker does not let this account ${denied.operation === 'publish' ? 'publish' : 'subscribe'} to "${denied.subject}"`
  );
}

/** Asking again would change nothing. */
export function isFinal(error: unknown): boolean {
  const kinds = ['noJetStream', 'needsMaxBytes', 'needsCluster', 'tooLarge', 'full'] as const;
  return denialOf(error) !== undefined || kinds.some((kind) => isBrokerError(error, kind));
}

function causesOf(error: unknown): unknown[] {
  return error instanceof Error ? [error, ...causesOf(error.cause)] : [];
}
