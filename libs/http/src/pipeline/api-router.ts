import { once } from 'node:events';
import { unescape as decode } from 'node:querystring';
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
import { KeptBody } from '../body/kept-body.js';
import { RUN_TIME_ROUTE } from '../controllers/run-time-api.controller.js';
import { callOf, type Exchange, exchangeOf, type RouteMatch, setCallOf } from '../exchange.js';
import { encodeDispositionsOf } from '../reply/encode-disposition.js';
import { FailureReplier } from '../reply/failure-replier.js';
import { ApiRoutes } from '../routing/api-routes.js';
import { GlobalGuards } from './global-guards.js';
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
    private readonly guards: GlobalGuards,
    private readonly dispatcher: Dispatcher,
    private readonly lifecycle: Lifecycle,
    private readonly replier: FailureReplier,
  ) {}

  /** Before the host's middleware. A replica of this same program runs that itself. */
  readonly begin = (request: Request, response: Response, next: NextFunction): void => {
    const api = exchangeOf(request)?.match?.api;
    if (api?.origin === 'cluster' && this.lifecycle.supervised.has(api.description.plugin))
      return this.relay(request, response);
    const needsBytes = api ? api.relay !== undefined : this.pages.find('endpoint', request);
    if (needsBytes) this.bodies.keep(request);
    next();
  };

  /** Passes a request on as bytes, to an upstream or to another process. */
  relay(request: Request, response: Response): void {
    const { call, match, path, upgrade } = exchangeOf(request) as Exchange;
    const { api } = match as RouteMatch;
    // The rules were checked for this path. Middleware that rewrites it moves no API.
    if (request.path !== path) request.url = request.url.replace(/^[^?]*/, () => path);
    this.run(api, call, response, async (own) => {
      KeptBody.of(request)?.release();
      await (upgrade ? upgrade(own) : api.relay?.(request, response, own));
    });
  }

  /** After the host's middleware, before its controllers. */
  readonly route = (request: Request, response: Response, next: NextFunction): unknown => {
    const exchange = exchangeOf(request);
    if (exchange?.match?.api.relay) return this.guardAndRelay(exchange.match, request, response);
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

  /** Another process runs the guards itself, with the metadata of its handler. An upstream cannot. */
  private guardAndRelay({ api, params }: RouteMatch, request: Request, response: Response): void {
    if (api.origin !== 'upstream') return this.relay(request, response);
    request.params = Object.fromEntries(
      Object.entries(params).map(([name, value]) => [name, decode(value)]),
    );
    request.route = { path: api.description.route?.path ?? request.path };
    this.guards.pass(request, response, () => this.relay(request, response));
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
      .catch((error: unknown) =>
        response.statusCode === 101
          ? response.req.socket.destroy()
          : this.replier.send(response, error),
      );
  }
}
