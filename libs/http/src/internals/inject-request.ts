import { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { EventEmitter } from 'node:events';
import { getDefaultHighWaterMark, type Readable } from 'node:stream';
import type { ExpressAdapter } from '@nestjs/platform-express';
import type { Express } from 'express';
import { HAS_OUR_TOKEN, type InjectedRequest, type ReplySink } from '#core';
import { callOf, exchangeOf, setInjection } from '../exchange.js';
import { FramexAdapter } from '../framex-adapter.js';

/** As much of a socket as Node's messages, Express and common middleware touch. */
class AbsentSocket extends EventEmitter {
  readable = true;
  writable = true;
  destroyed = false;
  readonly readableHighWaterMark = getDefaultHighWaterMark(false);
  readonly writableHighWaterMark = getDefaultHighWaterMark(false);
  readonly writableLength = 0;
  readonly writableCorked = 0;

  constructor(
    readonly remoteAddress: string | undefined,
    readonly encrypted: boolean | undefined,
  ) {
    super();
  }

  destroy(): void {
    if (this.destroyed) return;
    Object.assign(this, { destroyed: true, readable: false, writable: false });
    this.emit('close');
  }

  setTimeout(): void {}
  setNoDelay(): void {}
  setKeepAlive(): void {}
  cork(): void {}
  uncork(): void {}
}

/** Runs a request through the app as if it had come in on the port. The result aborts it. */
export function injectRequest(
  adapter: ExpressAdapter,
  given: InjectedRequest,
  body: Readable | undefined,
  sink: ReplySink,
): (reason?: Error) => void {
  const classes =
    adapter instanceof FramexAdapter ? adapter.classes : { IncomingMessage, ServerResponse };
  const socket = new AbsentSocket(given.remoteAddress, given.encrypted);
  const request = new classes.IncomingMessage(socket as unknown as Socket);
  Object.assign(request, {
    method: given.method,
    url: given.url,
    headers: given.headers,
    httpVersion: '1.1',
    httpVersionMajor: 1,
    httpVersionMinor: 1,
  });
  if (given.user) Object.assign(request, { user: given.user });
  if (given.hasOurToken) Object.assign(request, { [HAS_OUR_TOKEN]: true });
  for (const [name, value] of Object.entries(given.client ?? {}))
    Object.defineProperty(request, name, { value, configurable: true });
  setInjection(request, given);
  feed(request, body);

  const response = Object.assign(new classes.ServerResponse(request), { socket });
  capture(response, sink, () => socket.destroy());
  socket.once('close', () => {
    if (!response.writableEnded) sink.fail(new Error('The reply broke off'));
    // Either way the request then emits `close`, as one from a socket does.
    if (request.complete) request.resume();
    else request.destroy(new Error('aborted'));
    response.destroyed = true;
    response.emit('close');
  });

  adapter.getInstance<Express>()(request, response);
  return (reason) => {
    if (reason && !response.writableEnded) callOf(request)?.abort(reason);
    socket.destroy();
  };
}

function feed(request: IncomingMessage, body: Readable | undefined): void {
  const finish = (): void => {
    request.complete = true;
    request.push(null);
  };
  const read = (): unknown => body?.resume();
  request._read = read;
  if (!body) return finish();
  // As from a socket, it flows until the buffer is full. Else a late reader would look like a silent client.
  body.on('data', (chunk) => request.push(chunk) || body.pause());
  body.once('end', finish).once('error', (error) => request.destroy(error));
}

function capture(response: ServerResponse, sink: ReplySink, close: () => void): void {
  let started = false;
  /** Writes that the sink has yet to take. */
  let pending = 0;
  // Each version of Node works this out in its own way, from writes that never reach it here.
  Object.defineProperty(response, 'writableFinished', { value: false, writable: true });
  const start = (): void => {
    if (started || response.destroyed) return;
    started = true;
    if (!response.headersSent) response.writeHead(response.statusCode);
    sink.head(response.statusCode, response.getHeaders(), exchangeOf(response.req)?.error);
  };
  const write = (...args: unknown[]): boolean => {
    if (response.destroyed || response.writableEnded) return false;
    start();
    const [chunk, encoding] = args as [unknown, BufferEncoding];
    const bytes =
      typeof chunk === 'string'
        ? Buffer.from(chunk, typeof encoding === 'string' ? encoding : 'utf8')
        : chunk;
    const sends = bytes instanceof Uint8Array && bytes.length > 0 && response.req.method !== 'HEAD';
    const waiting = sends
      ? sink.write(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length))
      : undefined;
    const callback = args.find((arg) => typeof arg === 'function') as (() => void) | undefined;
    if (callback) process.nextTick(callback);
    if (!waiting) return true;
    pending++;
    waiting.then(drain, close);
    return false;
  };
  const drain = (): void => {
    if (--pending || response.destroyed) return;
    if (response.writableEnded) finish();
    else response.emit('drain');
  };
  const finish = (): void => {
    Object.assign(response, { writableFinished: true }).emit('finish');
    close();
  };
  const end = (...args: unknown[]): ServerResponse => {
    if (response.destroyed || response.writableEnded) return response;
    write(...args);
    Object.assign(response, { finished: true });
    sink.end();
    if (!pending) process.nextTick(finish);
    return response;
  };
  Object.assign(response, { write, end, flushHeaders: start, destroy: close });
}
