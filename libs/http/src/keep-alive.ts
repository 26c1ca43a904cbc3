import { createServer, type Server } from 'node:http';

/** Longer than the 60 seconds for which balancers keep a connection, so that they close it and not we. */
const DEFAULT_SECONDS = 72;

/** A host's server, and a time that the app has set itself, change only for `server.keep_alive_timeout`. */
export function setKeepAlive(server: Server, given: number | undefined, ownsPort: boolean): void {
  if (
    given === undefined &&
    (!ownsPort || server.keepAliveTimeout !== createServer().keepAliveTimeout)
  )
    return;
  server.keepAliveTimeout = (given ?? DEFAULT_SECONDS) * 1000;
  // It is the limit for a connection that has had no request yet.
  if (server.headersTimeout)
    server.headersTimeout = Math.max(server.headersTimeout, server.keepAliveTimeout);
}
