import { Inject, Injectable, Logger, Optional } from '@nestjs/common';
import type { NextFunction, Request, Response } from 'express';
import { Settings } from '#config';
import {
  ACCESS_GATE,
  type AccessGate,
  ApiRegistry,
  Call,
  clientLeft,
  Dispatcher,
  failure,
  homeOf,
  Identity,
  INVITE_BODY,
  type Inviting,
  isMount,
  isReadingMethod,
  Lifecycle,
  type Limiter,
  REQUEST_OBSERVERS,
  type RequestObserver,
  type Tracer,
  TRACER,
} from '#core';
import { hasBody } from '#openapi';
import { BodyWatch } from '../body/body-watch.js';
import { type Exchange, exchangeOf, injectionOf, setCallOf, setExchange } from '../exchange.js';
import { closeWithSocket } from '../internals/node-http.js';
import { FailureReplier } from '../reply/failure-replier.js';
import { ApiRoutes } from '../routing/api-routes.js';
import { Surface } from '../surface.js';
import { CrossOrigin } from './cross-origin.js';
import { createIngressLimiter } from './ingress-limit.js';
import { IngressPlace } from './ingress-place.js';
import { Shortcut } from './shortcut.js';
import { shuttingDown, Traffic } from './traffic.js';

/** Whether a request's work serves only its client: it is a read, a stream, or a reply that is being written piece by piece. */
function isReading({ match }: Exchange, { req, headersSent, writableEnded }: Response): boolean {
  return (
    isReadingMethod(req.method) ||
    match?.api.description.stream === true ||
    (headersSent && !writableEnded)
  );
}

/** The first middleware on the port: request id, CORS, auth and the ingress cap, in that order. */
@Injectable()
export class Front {
  /** False in a host's app, whose own requests pass untouched unless a rule covers them. */
  ownsPort = false;
  private readonly timeout?: number;
  private limiter?: Limiter;

  constructor(
    private readonly routes: ApiRoutes,
    private readonly surface: Surface,
    private readonly dispatcher: Dispatcher,
    private readonly traffic: Traffic,
    private readonly replier: FailureReplier,
    private readonly bodies: BodyWatch,
    private readonly shortcut: Shortcut,
    private readonly crossOrigin: CrossOrigin,
    { values }: Settings,
    registry: ApiRegistry,
    lifecycle: Lifecycle,
    @Inject(REQUEST_OBSERVERS) private readonly observers: RequestObserver[],
    @Optional() @Inject(ACCESS_GATE) private readonly gate?: AccessGate,
    @Optional() @Inject(TRACER) private readonly tracer?: Tracer,
  ) {
    this.timeout = values.server.ingressConfig.timeout;
    lifecycle.attach('http', {
      announce: () => {
        this.limiter = createIngressLimiter(values, registry.index);
        if (this.limiter)
          new Logger('FrameX').log(
            `The ingress takes ${this.limiter.maxOngoing} requests at a time.`,
          );
      },
    });
  }

  readonly handle = (request: Request, response: Response, pass: NextFunction): void => {
    if (exchangeOf(request)?.upgrade) return pass();
    const { path } = request;
    const match =
      this.routes.match(request.method, path) ??
      this.surface.matchPoll(request) ??
      this.routes.matchNearby(request.method, path, this.crossOrigin.preflightOf(request));
    // A client that waits to send its body is asked for it once it is let in, or by the upstream.
    const invite =
      match?.api.origin === 'upstream' ? undefined : (request as Inviting)[INVITE_BODY];
    const next = (): void => {
      invite?.();
      if (!match || !this.shortcut.take(match, request, response)) pass();
    };
    const injected = injectionOf(request);
    const relayed = injected?.relayed;
    if (injected?.api !== undefined && injected.api !== match?.api.description.id) {
      return this.replier.send(
        response,
        failure('NOT_FOUND', `With these arguments, the path is not that of ${injected.api}`),
      );
    }
    const { headers } = request;
    const context = relayed?.context ?? {
      requestId: headers['x-request-id'],
      traceparent: headers.traceparent,
      tracestate: headers.tracestate,
      timeout: match && !match.isPoll ? this.timeoutOf(request) : undefined,
    };
    const call = Call.root(this.dispatcher, context);
    call.identity = Identity.ofRequest(request);
    call.home = match && homeOf(match.api);
    setCallOf(request, call);
    if (!match && !this.ownsPort && !relayed) {
      // The host's request stays as it is. Its call is there for the user and the trace of what it calls by name.
      response.on('close', () => {
        if (response.writableFinished) call.identity?.releaseRequest();
        call.end();
      });
      return call.run(() => this.guard(request, response, next));
    }

    const exchange: Exchange = { call, match, path };
    setExchange(request, exchange);
    closeWithSocket(request, response);
    if (!relayed)
      this.tracer?.traceRequest(
        call,
        request,
        response,
        match?.api.description.route?.path ?? match?.template,
        () => exchange.error ?? call.http?.error,
      );
    response.setHeader('X-Request-Id', exchange.call.trace.requestId);
    this.follow(exchange, request, response, !relayed && this.observers.length > 0);

    const place =
      match && !match.isPoll && !relayed && this.limiter
        ? new IngressPlace(this.limiter, call)
        : undefined;
    if (match?.isPoll && request.method === 'GET')
      call.onEnd(this.traffic.onDrain(() => call.abort(shuttingDown())));
    if (hasBody(request)) this.bodies.follow(request, response, exchange, place);

    exchange.call.run(() => {
      if (relayed)
        return match?.api.origin === 'local'
          ? next()
          : this.replier.send(
              response,
              failure('API_UNAVAILABLE', 'The replica no longer has this route'),
            );
      this.guard(request, response, match ? () => this.admit(place, response, next) : next);
    });
  };

  /** A FrameX proxy in front of us passes on what is left of its caller's deadline. */
  private timeoutOf({ headers }: Request): number | undefined {
    const asked = Number(headers['x-framex-timeout']);
    return asked > 0 ? Math.min(asked, this.timeout ?? Infinity) : this.timeout;
  }

  private follow(
    exchange: Exchange,
    request: Request,
    response: Response,
    observed: boolean,
  ): void {
    const { call } = exchange;
    const began = observed ? performance.now() : undefined;
    this.traffic.begin(call, response);
    const end = (): void => {
      if (exchange.error !== undefined || response.statusCode >= 400)
        call.http = { status: response.statusCode, error: exchange.error ?? call.http?.error };
      this.traffic.end(call);
      call.http = undefined; // An error keeps the body alive, and the connection keeps the call.
    };
    response.on('close', () => {
      // Node calls a reply finished too when its last write has failed.
      const answered = response.writableFinished && !request.socket.errored;
      if (answered) call.identity?.releaseRequest();
      else if (isReading(exchange, response)) call.abort(clientLeft());
      else call.abandon(clientLeft());
      // A handler that goes on keeps the request's deadline and its place.
      if (!answered && !call.reason && call.served) call.served.onEnd(end);
      else end();
      if (began === undefined) return;
      const status = answered || response.headersSent ? response.statusCode : 499;
      const entry = {
        method: request.method,
        path: exchange.path,
        status,
        milliseconds: performance.now() - began,
        call,
        error: exchange.error,
        isCut: !answered && response.headersSent,
      };
      for (const observe of this.observers) call.run(() => observe(entry));
    });
  }

  private guard(request: Request, response: Response, next: () => void): void {
    const { crossOrigin, gate } = this;
    const match = exchangeOf(request)?.match;
    // The host's CORS comes after the gate, so it gets its turn here: a preflight has no key.
    const refuse = (error: unknown): void =>
      crossOrigin.applyHosts(request, response, () => this.replier.send(response, error));
    const vet = (refusal?: unknown): void => {
      if (refusal) refuse(refusal);
      else if (!match || isMount(match.api) || injectionOf(request)) next();
      else crossOrigin.checkForgery(request, response, (error) => (error ? refuse(error) : next()));
    };
    crossOrigin.applyOurs(request, response, () =>
      gate ? gate.check(request, response, vet, match?.alias) : vet(),
    );
  }

  private admit(place: IngressPlace | undefined, response: Response, next: NextFunction): void {
    // A host's port stays open while we drain, so its new requests have to be turned away.
    if (this.traffic.draining && !this.ownsPort) return this.replier.send(response, shuttingDown());

    const refuse = (error: unknown): void => this.replier.send(response, error);
    let waiting;
    try {
      waiting = place?.take();
    } catch (error) {
      return refuse(error);
    }
    if (waiting) waiting.then(() => next(), refuse);
    else next();
  }
}
