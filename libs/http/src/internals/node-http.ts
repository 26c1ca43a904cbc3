// What `node:http` does, and does not document.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { Server as NetServer, type Socket } from 'node:net';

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

const queued = new WeakMap<Socket, Set<ServerResponse>>();

/** A pipelined response waits for the socket. If that closes first, Node never tells the response. */
export function closeWithSocket({ socket }: IncomingMessage, response: ServerResponse): void {
  if (response.socket) return;
  const waiting = queued.get(socket) ?? new Set();
  if (!queued.has(socket)) {
    queued.set(socket, waiting);
    socket.once('close', () => {
      for (const each of waiting) Object.assign(each, { destroyed: true }).emit('close');
    });
  }
  waiting.add(response);
  response.once('socket', () => waiting.delete(response));
}
