import { once } from 'node:events';
import { Injectable } from '@nestjs/common';
import type { NextFunction, Request, RequestHandler, Response } from 'express';
import {
  type Api,
  Call,
  Dispatcher,
  failure,
  invalidInput,
  isMount,
  Lifecycle,
  ownerOf,
} from '#core';
import { hasBody } from '#openapi';
import { BodyReader } from '../body/body-reader.js';
import { RUN_TIME_ROUTE } from '../controllers/run-time-api.controller.js';
import { callOf, type Exchange, exchangeOf, type RouteMatch, setCallOf } from '../exchange.js';
import { encodeDispositionsOf } from '../reply/encode-disposition.js';
import { FailureReplier } from '../reply/failure-replier.js';
import { ApiRoutes } from '../routing/api-routes.js';
import { Pages } from './pages.js';
import { serveStaticFile } from './serve-static-file.js';

/** Takes a request that the front has let in to its API, at the right place in the Express stack. */
@Injectable()
export class ApiRouter {
  /** Nest's pipeline for each plugin route. Express would try them one by one. */
  readonly handlers: Map<string, RequestHandler> = new Map();

  constructor(
    private readonly routes: ApiRoutes,
    private readonly pages: Pages,
    private readonly bodies: BodyReader,
    private readonly dispatcher: Dispatcher,
    private readonly lifecycle: Lifecycle,
    private readonly replier: FailureReplier,
  ) {}

  /** Before the host's middleware, which a replica of this same program runs itself. */
  readonly relayToReplica = (request: Request, response: Response, next: NextFunction): void => {
    const api = exchangeOf(request)?.match?.api;
    if (api?.origin === 'cluster' && this.lifecycle.supervised.has(api.description.plugin))
      this.relay(request, response, next);
    else next();
  };

  /** Before the body parsers: what is relayed must still be bytes. */
  readonly relay = (request: Request, response: Response, next: NextFunction): void => {
    const exchange = exchangeOf(request);
    const api = exchange?.match?.api;
    if (api?.origin === 'local') return this.bodies.limitUpload(request, response, next);
    if (this.pages.serve(request, response)) return;
    if (!exchange || !api) return next();
    if (request.readableDidRead) {
      const advice = 'Mount parsers directly, as app.use(json()), or have it pass over this path.';
      return this.replier.send(
        response,
        new Error(`The app's middleware has read the body, so it cannot be relayed. ${advice}`),
      );
    }
    this.run(api, exchange.call, response, async (call) => api.relay?.(request, response, call));
  };

  /** After the host's middleware, before its controllers. */
  readonly route = (request: Request, response: Response, next: NextFunction): unknown => {
    const exchange = exchangeOf(request);
    const match = this.routes.current(request);
    if (match && isMount(match.api))
      return this.mount(match.api, callOf(request) as Call, request, response, next);
    if (!exchange || !match) return next();
    if (!this.enter(match, request, response)) return undefined;
    encodeDispositionsOf(response);
    return (this.handlers.get(match.key) ?? this.handlers.get(RUN_TIME_ROUTE))?.(
      request,
      response,
      next,
    );
  };

  /** Gives a request its route's parameters. Returns false if it has been refused for them. */
  enter({ api, params }: RouteMatch, request: Request, response: Response): boolean {
    for (const name in params) {
      try {
        params[name] = decodeURIComponent(params[name] ?? '');
      } catch {
        this.replier.send(
          response,
          invalidInput([
            { type: 'url_parsing', loc: ['path', name], msg: 'Input has a broken percent-escape' },
          ]),
        );
        return false;
      }
    }
    request.params = params;
    if (api.description.route?.rawBody && !hasBody(request))
      (request as { rawBody?: Buffer }).rawBody ??= Buffer.alloc(0);
    request.route = { path: api.description.route?.path }; // Metrics and tracing middleware read it.
    (exchangeOf(request) as Exchange).routed = true;
    return true;
  }

  /** After every controller. */
  fallback(ownsPort: boolean): RequestHandler {
    return (request, response, next) => {
      const allowed = [
        ...new Set([...this.routes.methodsAt(request.path), ...this.pages.methodsAt(request.path)]),
      ];
      if (allowed.length)
        return this.replier.send(
          response,
          failure('METHOD_NOT_ALLOWED', 'Method Not Allowed', {
            headers: { Allow: allowed.join(', ') },
          }),
        );
      if (ownsPort && /^\/api(\/|$)/.test(request.path))
        return this.replier.send(response, failure('NOT_FOUND', 'Not Found'));
      next();
    };
  }

  /** A plugin's own controllers and files count as its calls, so they drain and stop with it. */
  private mount(
    api: Api,
    parent: Call,
    request: Request,
    response: Response,
    next: NextFunction,
  ): void {
    const { staticDir: folder, definition } =
      this.lifecycle.runtime(ownerOf(api.description)) ?? {};
    const fallback = definition?.metadata.staticFallback;
    this.run(api, parent, response, async (call) => {
      // The controller's guards have yet to run.
      call.identity = parent.identity;
      setCallOf(request, call);
      const closed = once(response, 'close');
      if (
        !folder ||
        !serveStaticFile({ folder, fallback }, request, response, (error) =>
          this.replier.send(response, error),
        )
      )
        next();
      await closed;
      call.http = { ...call.http, status: response.statusCode };
    });
  }

  private run(
    api: Api,
    parent: Call,
    response: Response,
    work: (call: Call) => Promise<void>,
  ): void {
    this.dispatcher
      .run(api, parent, work)
      .catch((error: unknown) => this.replier.send(response, error));
  }
}
