import { messageOf } from '#common';

/** PostgreSQL's error codes, or their first characters, by what they mean for us. */
const STATES = {
  /** The connection or the server has ended, perhaps after a commit. */
  cutOff: /^(08|57P|58|XX)/,
  /** The transaction lost against another, and may run again. */
  conflict: /^40(001|P01)/,
  cancelled: /^57014/,
  /** By the server's clock, the transaction began after its deadline. */
  late: /^22023/,
  readOnly: /^25006/,
  noSuchTable: /^(42P01|3F000)/,
  diskFull: /^53100/,
  tooManyConnections: /^53300/,
  /** The account or the database is wrong, and waiting would change nothing. */
  misconfigured: /^(28|3D|42501)/,
  /** A pooler had no server for the statement, and so did not pass it on. */
  turnedAway: undefined,
};
type Kind = keyof typeof STATES;

/** PgBouncer gives all its errors the code 08P01, so only their words tell them apart. */
const POOLER_WORDS: Partial<Record<Kind, RegExp>> = {
  tooManyConnections: /max_client_conn|max_(db|user)_client_connections/,
  misconfigured:
    /authentication failed|no such (user|database)|does not exist|permission denied|not permitted|not allowed|login rejected|pg_hba|password type|unsupported|SSL required/,
  turnedAway: /query_wait_timeout|server login has been failing|cannot connect to server/,
};

/** The database does not answer, and nothing was changed. */
export class Unreachable extends Error {
  constructor(cause: unknown) {
    super(messageOf(cause), { cause });
  }
}

/** The server has committed a write, which a failover could still lose. */
export class Unconfirmed extends Error {
  override readonly message = 'no synchronous standby has confirmed a write';
}

export class Timeout extends Error {
  override readonly message = 'timeout';
}

/** Stands for the error with which a read-only server would refuse a write. */
export class ReadOnly extends Error {
  readonly severity = 'ERROR';
  readonly code = '25006';
}

/** Nothing unless the server itself has sent this error. */
function stateOf(error: unknown): string | undefined {
  const { severity, code } = Object(error) as { severity?: string; code?: string };
  return severity && code;
}

export function isDatabaseError(error: unknown, kind: Kind): boolean {
  const [state = '', words] = [stateOf(error), POOLER_WORDS[kind]];
  if (state === '08P01' && words) return words.test(messageOf(error));
  return STATES[kind]?.test(state) ?? false;
}

/** The server has answered that the statement changed nothing. */
export function wasRefused(error: unknown): boolean {
  return stateOf(error) !== undefined && !isDatabaseError(error, 'cutOff');
}

/** `pg` gives its own timeouts no code. */
export function isTimeout(error: unknown): boolean {
  return !stateOf(error) && /timeout/i.test(messageOf(error));
}

/** Whether work that failed so may succeed later, with the same settings. */
export function mayPass(error: unknown): boolean {
  const cause = error instanceof Unreachable ? error.cause : error;
  if (cause instanceof Unconfirmed || isDatabaseError(cause, 'readOnly')) return true;
  if (wasRefused(error)) return false;
  if (stateOf(cause)) return !isDatabaseError(cause, 'misconfigured');
  const { code = '' } = Object(cause) as { code?: string };
  // Faults of TLS and of the login have codes of other forms, or none.
  return /^E(?!RR_|NOENT|ACCES)[A-Z_]+$/.test(code) || /terminated|timeout/i.test(messageOf(cause));
}
