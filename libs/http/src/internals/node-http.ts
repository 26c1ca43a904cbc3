// What `node:http` does, and does not document.
import type { IncomingMessage, Server } from 'node:http';
import { Server as NetServer } from 'node:net';

/** Takes no new connection. `http.Server.close` would also cut idle ones, under requests that are on their way. */
export function stopAccepting(server: Server): void {
  NetServer.prototype.close.call(server);
}

/** Those that were added to a server, such as Nest's for `forceCloseConnections`. The first is Node's own. */
export function addedConnectionListeners(server: Server): (() => void)[] {
  return server.listeners('connection').slice(1) as (() => void)[];
}

type Push = (chunk: Buffer | null) => boolean;

/** Sees each chunk of a body as it arrives, then `null`, without reading it. What is not pushed is dropped. */
export function interceptIncoming(
  request: IncomingMessage,
  take: (chunk: Buffer | null, push: Push) => boolean,
): void {
  const push = request.push.bind(request);
  request.push = (chunk: Buffer | null) => take(chunk, push);
}

/** Sees each chunk of a body as it arrives. A chunk that `keeps` refuses is dropped. */
export function filterIncoming(
  request: IncomingMessage,
  keeps: (chunk: Buffer | null) => boolean,
): void {
  interceptIncoming(request, (chunk, push) => !keeps(chunk) || push(chunk));
}
