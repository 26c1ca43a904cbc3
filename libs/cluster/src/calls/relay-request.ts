import type { IncomingMessage, ServerResponse } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import type { Request } from 'express';
import {
  type ApiDescription,
  type Call,
  clientLeft,
  drained,
  failure,
  faultOf,
  flushHead,
  type InjectedRequest,
  PluginApiError,
} from '#core';
import { toPlainUser } from '#schema';
import type { Channel } from '../wire/channel.js';
import type { Destination } from '../wire/destination.js';
import type { Channels } from '../wire/channels.js';
import { awaitAnswer, withRetries } from './call-policy.js';
import { RequestBody } from './request-body.js';
import type { ReplyHead, RequestHead } from './requests.js';

export interface RelayPolicy {
  readonly description: ApiDescription;
  readonly timeout?: number;
  readonly retries: number;
  /** The largest body that is sent again. */
  readonly replayLimit: number;
}

let turn: Promise<void> | undefined;

/** Requests that came in one turn of the event loop go on together, and so share one write to the broker. */
function endOfTurn(): Promise<void> {
  return (turn ??= setImmediate().then(() => (turn = undefined)));
}

/** Sends an HTTP request to a replica, whose Nest pipeline answers it as if it had the port. */
export async function relayRequest(
  channels: Channels,
  destination: Destination,
  { description, timeout, retries, replayLimit }: RelayPolicy,
  { request, response, call }: { request: IncomingMessage; response: ServerResponse; call: Call },
): Promise<void> {
  await endOfTurn();
  call.throwIfAborted();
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
    user: user && toPlainUser(user),
    context: undefined,
  };
  // As in one process, the timeout covers neither an upload nor the download of a file.
  let stopClock: (() => void) | undefined;
  const body = new RequestBody(request, retries && replayLimit, () => {
    if (timeout !== undefined && (description.stream || !response.headersSent))
      stopClock = awaitAnswer(call, description.id, timeout);
  });
  let current: Channel | undefined;
  let last: Buffer | undefined;
  const stopListening = call.onAbort((reason) => current?.abort(reason));
  const send = async (): Promise<Channel> => {
    if (!body.isReplayable)
      throw failure('REPLICA_LOST', 'The replica is gone, and the body is too large to send again');
    head.context = Object.assign(call.context, { carried: call.host.carriers?.read() });
    const opened = (current = channels.open(destination, head));
    body.sendTo(opened);
    await opened.readHead();
    return opened;
  };

  try {
    const channel = await withRetries(call, retries, send, () => body.isReplayable);
    const reply = channel.head as ReplyHead;
    if ('refusal' in reply) throw new PluginApiError({ ...reply.refusal, relayed: true });
    if (!description.stream) stopClock?.();
    const error = reply.fault && new PluginApiError({ ...reply.fault, relayed: true });
    call.http = { status: reply.status, error };
    if (error && call.parent) call.parent.http = { error };
    for (const name in reply.headers) {
      if (name === 'vary' || name === 'set-cookie')
        response.appendHeader(name, reply.headers[name] as string);
      else response.setHeader(name, reply.headers[name] ?? '');
    }
    response.writeHead(reply.status);
    if (reply.headers['content-length'] === undefined && !channel.isDrained) flushHead(response);
    for (let bytes = await channel.read(); bytes && !call.reason; bytes = await channel.read()) {
      if (channel.isDrained) return void response.end(bytes);
      last = bytes;
      if (!response.write(bytes)) await drained(response);
    }
    if (!call.reason) response.end();
  } catch (error) {
    // An `error` event can follow whole events only.
    if (last && last.toString('latin1', last.length - 2) !== '\n\n') response.destroy();
    throw current?.isGivenUp ? new PluginApiError({ ...faultOf(error), relayed: true }) : error;
  } finally {
    stopListening();
    if (current?.isOver === false) current.abort(clientLeft());
  }
}

function trustedClientOf(request: Request): InjectedRequest['client'] {
  if (!request.app.get('trust proxy')) return undefined;
  const { ip, ips, protocol, host } = request;
  return { ip, ips, protocol, host };
}
