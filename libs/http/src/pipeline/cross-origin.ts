import { createRequire } from 'node:module';
import { Injectable } from '@nestjs/common';
import type Cors from 'cors';
import type { Request, RequestHandler, Response } from 'express';
import { Settings } from '#config';
import { failure, Lifecycle } from '#core';

const EXPOSED_HEADERS = [
  'X-Request-Id',
  'Content-Disposition',
  'Retry-After',
  'WWW-Authenticate',
  'Mcp-Session-Id',
  'X-FrameX-Cache-Key',
  'X-FrameX-Cache-Status',
];

/** What a form can send, and so any page can with no preflight. */
const SIMPLE_TYPE = /^\s*(application\/x-www-form-urlencoded|multipart\/form-data|text\/plain|$)/i;

/** What pages of other origins may do: CORS, and no request in the name of a user who is logged in. */
@Injectable()
export class CrossOrigin {
  /** What `app.enableCors()` has mounted. */
  hostCors?: RequestHandler;
  private readonly cors?: ReturnType<typeof Cors<Request>>;
  private readonly origins: readonly string[];

  constructor({ values }: Settings, lifecycle: Lifecycle) {
    const { corsOrigins: origins, corsExposeHeaders = [] } = values.server;
    this.origins = origins;
    if (origins.length) {
      const any = origins.includes('*');
      this.cors = (createRequire(import.meta.url)('cors') as typeof Cors)({
        origin: any ? '*' : origins,
        credentials: !any,
        maxAge: 600,
        exposedHeaders: [...EXPOSED_HEADERS, ...corsExposeHeaders],
      });
    } else if (corsExposeHeaders.length)
      lifecycle.attach('http', {
        warnings: () => ['server.cors_expose_headers does nothing without server.cors_origins.'],
      });
  }

  /** The method that a preflight asks about, unless CORS of ours will answer it. */
  preflightOf({ method, headers }: Request): string | undefined {
    return method === 'OPTIONS' && !this.cors && !this.hostCors
      ? headers['access-control-request-method']
      : undefined;
  }

  /** Applies `server.cors_origins`. An OPTIONS request that is no preflight is an ordinary call. */
  applyOurs(request: Request, response: Response, next: () => void): void {
    const { method, headers } = request;
    if (this.cors && (method !== 'OPTIONS' || headers['access-control-request-method']))
      this.cors(request, response, () => next());
    else next();
  }

  /** For a request that ends before the app's own CORS middleware has its turn. */
  applyHosts(request: Request, response: Response, next: () => void): void {
    if (this.hostCors) void this.hostCors(request, response, () => next());
    else next();
  }

  /** Refuses a request that a page of another origin has made with the user's login, unless CORS trusts that origin. */
  checkForgery(request: Request, response: Response, done: (error?: Error) => void): void {
    const { origin = 'null' } = request.headers;
    if (!mayBeForged(request) || this.origins.includes(origin)) return done();
    this.applyHosts(request, response, () => {
      const isTrusted =
        response.getHeader('access-control-allow-origin') === origin &&
        response.getHeader('access-control-allow-credentials') === 'true';
      done(isTrusted ? undefined : forgery(origin));
    });
  }
}

function mayBeForged({ method, headers }: Request): boolean {
  const needsNoPreflight =
    method === 'POST'
      ? SIMPLE_TYPE.test(headers['content-type'] ?? '')
      : 'sec-websocket-key' in headers;
  // A browser adds these two by itself.
  if (!needsNoPreflight || !(headers.cookie || /^Basic /i.test(headers.authorization ?? '')))
    return false;
  const { origin, host, 'sec-fetch-site': site, 'x-forwarded-host': outerHost } = headers;
  if (site) return site !== 'same-origin' && site !== 'none';
  // Such a request can set no header, so the one of a reverse proxy needs no trust.
  return origin !== undefined && ![host, outerHost].includes(URL.parse(origin)?.host ?? origin);
}

function forgery(origin: string): Error {
  const line = `cors_origins = [${JSON.stringify(origin === 'null' ? 'https://<its host>' : origin)}]`;
  return failure(
    'ORIGIN_REFUSED',
    `A page of another origin has sent this request with the user's login, which the user may not know of. If the page is yours, add to [server]: ${line}`,
  );
}
