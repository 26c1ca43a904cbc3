import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Request } from 'express';
import { type Call, drained, failure, type InjectedRequest } from '#core';
import { hasBody } from '#openapi';
import { toPlain } from '#schema';
import type { Channel } from '../wire/channel.js';
import type { Destination, Switchboard } from '../wire/switchboard.js';
import type { RequestHead } from './requests.js';

/** Sends an HTTP request to a replica, whose Nest pipeline answers it as if it had the port. */
export async function relayRequest(
  board: Switchboard,
  destination: Destination,
  request: IncomingMessage,
  response: ServerResponse,
  call: Call,
): Promise<void> {
  const {
    method = 'GET',
    url = '/',
    headers,
    socket,
    user,
  } = request as IncomingMessage & { user?: unknown };
  const head: RequestHead = {
    kind: 'http',
    method,
    url,
    headers,
    remoteAddress: socket.remoteAddress,
    encrypted: 'encrypted' in socket,
    client: trustedClientOf(request as Request),
    user: user && toPlain(user),
    context: call.context,
  };
  const channel = board.open(destination, head);
  const stopListening = call.onAbort((reason) => channel.abort(reason));
  let last: Buffer | undefined;
  sendBody(request, channel);

  try {
    const reply = (await channel.readHead()) as { status: number; headers: OutgoingHttpHeaders };
    call.status = reply.status;
    for (const name in reply.headers) {
      if (name === 'vary' || name === 'set-cookie')
        response.appendHeader(name, reply.headers[name] as string);
      else response.setHeader(name, reply.headers[name] ?? '');
    }
    response.writeHead(reply.status);
    if (reply.headers['content-length'] === undefined && !channel.isDrained)
      response.flushHeaders();
    for (let bytes = await channel.read(); bytes && !call.reason; bytes = await channel.read()) {
      if (channel.isDrained) return void response.end(bytes);
      last = bytes;
      if (!response.write(bytes)) await drained(response);
    }
    if (!call.reason) response.end();
  } catch (error) {
    // An `error` event can follow whole events only.
    if (last && last.toString('latin1', last.length - 2) !== '\n\n') response.destroy();
    throw error;
  } finally {
    stopListening();
    channel.abort(failure('CALL_CANCELLED', 'The client left'));
  }
}

function trustedClientOf(request: Request): InjectedRequest['client'] {
  if (!request.app.get('trust proxy')) return undefined;
  const { ip, ips, protocol, host } = request;
  return { ip, ips, protocol, host };
}

function sendBody(request: IncomingMessage, channel: Channel): void {
  if (!hasBody(request)) return channel.end();
  // Once the reply is complete, the channel takes the rest and drops it.
  request.on('data', (chunk: Buffer) => {
    const waiting = channel.write(chunk);
    if (!waiting) return;
    request.pause();
    void waiting.then(() => request.resume());
  });
  request.once('end', () => channel.end());
}
