// What `node:http` does, and does not document.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { Server as NetServer, type Socket } from 'node:net';
import { INVITE_BODY, type Inviting } from '#core';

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
  const intercept: Push = (chunk) => take(chunk, push);
  request.push = intercept;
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

/** Node answers `Expect: 100-continue` before anyone has seen the request. This leaves it to {@link INVITE_BODY}. */
export function deferContinue(server: Server, app: unknown): void {
  if (server.listenerCount('checkContinue')) return;
  server.on('checkContinue', (request: Inviting, response: ServerResponse) => {
    let invited = false;
    const invite = (): void => {
      if (!invited && !response.headersSent) response.writeContinue();
      invited = true;
    };
    // Another listener, such as Socket.IO's, may take the request, and knows nothing of this.
    if (server.listeners('request')[0] === app) request[INVITE_BODY] = invite;
    else invite();
    server.emit('request', request, response);
  });
}

/** Gives a request that Node took for an upgrade back to the server as an ordinary one. */
export function declineUpgrade(server: Server, request: IncomingMessage, head: Buffer): void {
  const { method, url, httpVersion, rawHeaders, socket } = request;
  const lines = rawHeaders.flatMap((name, index) =>
    index % 2 || /^upgrade$/i.test(name) ? [] : [`${name}: ${rawHeaders[index + 1]}\r\n`],
  );
  socket.unshift(
    Buffer.concat([
      Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${lines.join('')}\r\n`, 'latin1'),
      head,
    ]),
  );
  server.emit('encrypted' in socket ? 'secureConnection' : 'connection', socket);
}
