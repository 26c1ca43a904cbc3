import { messageOf } from '#common';

/** PostgreSQL's error codes, or their first characters, by what they mean for us. */
const STATES = {
  /** The connection or the server has ended, perhaps after a commit. */
  cutOff: /^(08|57P|58|XX)/,
  /** The transaction lost against another, and may run again. */
  conflict: /^40(001|P01)/,
  diskFull: /^53100/,
  tooManyConnections: /^53300/,
  /** The account or the database is wrong, and waiting would change nothing. */
  misconfigured: /^(28|3D|42501|08P01)/,
};

/** Nothing unless the server itself has sent this error. */
function stateOf(error: unknown): string | undefined {
  const { severity, code } = Object(error) as { severity?: string; code?: string };
  return severity && code;
}

export function isDatabaseError(error: unknown, kind: keyof typeof STATES): boolean {
  return STATES[kind].test(stateOf(error) ?? '');
}

/** The server has answered that the statement changed nothing, and the connection is still good. */
export function wasRefused(error: unknown): boolean {
  return stateOf(error) !== undefined && !isDatabaseError(error, 'cutOff');
}

/** `pg` gives its own timeouts no code. */
export function isTimeout(error: unknown): boolean {
  return !stateOf(error) && /timeout/i.test(messageOf(error));
}

/** Whether a connection that failed so may work later, with the same settings. */
export function mayPass(error: unknown): boolean {
  if (stateOf(error)) return !isDatabaseError(error, 'misconfigured');
  const { code = '' } = Object(error) as { code?: string };
  // Faults of TLS and of the login have codes of other forms, or none.
  return /^E(?!RR_|NOENT|ACCES)[A-Z_]+$/.test(code) || /terminated|timeout/i.test(messageOf(error));
}

export function reasonOf(error: unknown): string {
  // A host with several addresses fails with one error for each, and no message.
  if (error instanceof AggregateError) return reasonOf(error.errors[0]);
  if (/password must be a/.test(messageOf(error)))
    return 'it asks for a password, and the URL has none';
  return isTimeout(error) ? 'it did not answer in time' : messageOf(error);
}
