import { type IncomingMessage, type Server, ServerResponse } from 'node:http';
import { Inject, Injectable, Optional } from '@nestjs/common';
import type { Express, Request, Response } from 'express';
import {
  ACCESS_GATE,
  type AccessGate,
  Call,
  clientLeft,
  Dispatcher,
  REQUEST_OBSERVERS,
  type RequestObserver,
  type WebSocketRoutes,
} from '#core';
import { setCallOf, setExchange } from '../exchange.js';
import { declineUpgrade } from '../internals/node-http.js';
import { FailureReplier } from '../reply/failure-replier.js';
import { OUR_LISTENER, Surface } from '../surface.js';
import { CrossOrigin } from './cross-origin.js';
import { RootPath } from './root-path.js';
import { shuttingDown, Traffic } from './traffic.js';

type Emit = (event: string, ...args: unknown[]) => boolean;

const ignore = (): undefined => undefined;

/** Upgrades and polls, which Node does not give to Express. They pass the gate here, and go on to a relay or to the host's listeners. */
@Injectable()
export class Upgrades {
  constructor(
    private readonly surface: Surface,
    private readonly dispatcher: Dispatcher,
    private readonly traffic: Traffic,
    private readonly replier: FailureReplier,
    private readonly rootPath: RootPath,
    private readonly crossOrigin: CrossOrigin,
    @Inject(REQUEST_OBSERVERS) private readonly observers: RequestObserver[],
    @Optional() @Inject(ACCESS_GATE) private readonly gate?: AccessGate,
  ) {}

  /** Wraps `emit`, since a listener could not keep an event from the others. */
  install(server: Server, app: Express): void {
    const emit = server.emit.bind(server) as Emit;
    (server as { emit: Emit }).emit = (event, ...args) => {
      const [request, second, head] = args as [IncomingMessage, ServerResponse, Buffer];
      if (event === 'upgrade') this.upgrade(server, app, request, head, () => emit(event, ...args));
      else if (event === 'request' && this.gate && isPolling(server, app, request))
        this.check(app, request, second, () => emit(event, ...args));
      else return emit(event, ...args);
      return true;
    };
  }

  private upgrade(
    server: Server,
    app: Express,
    request: IncomingMessage,
    head: Buffer,
    pass: () => void,
  ): void {
    const { socket, method, url = '', headers } = request;
    const path = this.rootPath.strip(url).replace(/[?#].*/s, '');
    const isWebSocket = method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket';
    const routes = isWebSocket
      ? this.surface.webSockets.find((each) => each.relayAt(path))
      : undefined;
    if (!routes && server.listeners('upgrade').every((listener) => listener === OUR_LISTENER))
      return declineUpgrade(server, request, head);

    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    try {
      response.assignSocket(socket.on('error', ignore));
    } catch {
      return void socket.destroy(); // It is pipelined behind another request.
    }
    response.once('finish', () => socket.destroySoon());
    if (routes) request.url = this.rootPath.strip(url);
    this.check(app, request, response, () => {
      if (routes) return this.relay(app, routes, path, response as Response, head);
      response.detachSocket(socket);
      pass();
    });
  }

  private check(
    app: Express,
    request: IncomingMessage,
    response: ServerResponse,
    pass: () => void,
  ): void {
    Object.assign(Object.setPrototypeOf(request, app.request) as Request, {
      res: Object.setPrototypeOf(response, app.response) as Response,
    });
    const conclude = (error?: unknown): void =>
      error ? this.replier.send(response, error) : request.socket.destroyed ? undefined : pass();
    try {
      if (this.gate)
        return this.gate.check(request, response, (error) => process.nextTick(conclude, error));
    } catch {
      return void request.socket.destroy(); // Its URL cannot be read.
    }
    conclude();
  }

  private relay(
    app: Express,
    routes: WebSocketRoutes,
    path: string,
    response: Response,
    head: Buffer,
  ): void {
    const { req: request } = response;
    const { socket, headers } = request;
    if (this.traffic.draining) return this.replier.send(response, shuttingDown());
    const call = Call.root(this.dispatcher, {
      requestId: headers['x-request-id'],
      traceparent: headers.traceparent,
      tracestate: headers.tracestate,
    });
    const began = performance.now();
    const accept = (): void => {
      response.statusCode = 101;
      response.detachSocket(socket);
    };
    this.traffic.begin(call, response);
    socket.once('close', () => {
      const status = response.statusCode === 200 ? 499 : response.statusCode;
      if (status === 499) call.abort(clientLeft());
      this.traffic.end(call);
      for (const observe of this.observers)
        call.run(() =>
          observe({ method: 'GET', path, status, milliseconds: performance.now() - began, call }),
        );
    });
    const upgrade = async (own: Call): Promise<void> => {
      await routes.relayAt(path)?.({ request, head, accept, onDrain: this.traffic.onDrain }, own);
    };
    const { api } = routes;
    setExchange(request, {
      call,
      path,
      upgrade,
      match: { api, key: api.description.id, params: {} },
    });
    setCallOf(request, call);
    // The handshake passes the app's middleware and guards, as any proxied request does.
    this.crossOrigin.checkForgery(request, response, (error) =>
      error ? this.replier.send(response, error) : call.run(() => void app(request, response)),
    );
  }
}

/** Socket.IO takes its long-polling requests before Express sees them. */
function isPolling(server: Server, app: Express, { method, url = '' }: IncomingMessage): boolean {
  const query = url.indexOf('?');
  return (
    query >= 0 &&
    method !== 'OPTIONS' &&
    server.listenerCount('request', app) === 0 &&
    new URLSearchParams(url.slice(query)).has('transport')
  );
}
