import { messageOf } from '#common';
import { isDatabaseError, isTimeout, Unreachable } from './database-errors.js';

/** By what an error's code or message holds. */
const ADVICE: [RegExp, string][] = [
  [
    /SELF_SIGNED_CERT|UNABLE_TO_VERIFY_LEAF|UNABLE_TO_GET_ISSUER/,
    "The client checks the certificate also with sslmode=prefer and require. Add sslrootcert=<the file of the server's CA> to the URL, or set sslmode=no-verify to encrypt with no check",
  ],
  [
    /ERR_TLS_CERT_ALTNAME_INVALID/,
    'Give the URL a host that the certificate names. To check only its CA, set uselibpqcompat=true&sslmode=verify-ca beside sslrootcert, with pg 8.16 or later',
  ],
  [
    /does not support SSL/,
    'Turn TLS on in the server, or set sslmode=disable in the URL to connect with no encryption',
  ],
  [
    /pg_hba.*(no encryption|SSL off)|SSL required/,
    'If the server takes only TLS, set sslmode=verify-full in the URL',
  ],
  [
    /server login has been failing/,
    "The pooler's server is down or lacks this database, and the pooler's log says which",
  ],
];

/** Why the database has failed, and what to set if that is known. It follows a colon, and has no full stop. */
export function reasonOf(error: unknown): string {
  if (error instanceof Unreachable) return reasonOf(error.cause);
  // A host with several addresses fails with one error for each, and no message.
  if (error instanceof AggregateError) return reasonOf(error.errors[0]);
  const message = messageOf(error);
  if (/password must be a/.test(message)) return 'it asks for a password, and the URL has none';
  if (isTimeout(error)) return 'it did not answer in time';
  if (isDatabaseError(error, 'readOnly'))
    return 'it is read-only, as a standby or a former primary is';
  if (isDatabaseError(error, 'tooManyConnections'))
    return `it has no connection free (${message}). Each process takes up to database.pool_size, and one more each for jobs and for timers. Raise max_connections or the limit that was met, or lower database.pool_size or the number of replicas`;
  const { code = '' } = Object(error) as { code?: string };
  const [, advice] = ADVICE.find(([pattern]) => pattern.test(`${code} ${message}`)) ?? [];
  return advice ? `${message}. ${advice}` : message;
}
