import { Injectable } from '@nestjs/common';
import type { NextFunction, Request, Response } from 'express';
import onHeaders from 'on-headers';
import { Settings } from '#config';
import { exchangeOf, injectionOf } from '../exchange.js';
import { ApiRoutes } from '../routing/api-routes.js';
import { HostRoutes } from '../routing/host-routes.js';
import { Pages } from './pages.js';

/** Serves the app below `server.root_path`, whether or not the reverse proxy strips that. */
@Injectable()
export class RootPath {
  readonly path?: string;

  constructor(
    settings: Settings,
    private readonly routes: ApiRoutes,
    private readonly host: HostRoutes,
    private readonly pages: Pages,
  ) {
    this.path = settings.values.server.rootPath;
  }

  readonly handle = (request: Request, response: Response, next: NextFunction): void => {
    const { path: root = '' } = this;
    if (injectionOf(request) || exchangeOf(request)?.upgrade) return next();
    if (request.url.startsWith(`${root}/`) && !this.isRoute(request))
      request.url = request.originalUrl = this.strip(request.url);
    onHeaders(response, () => {
      const location = response.getHeader('location');
      if (typeof location === 'string' && /^\/(?![/\\])/.test(location))
        response.setHeader('Location', root + location);
    });
    next();
  };

  strip(url: string): string {
    return this.path && url.startsWith(`${this.path}/`) ? url.slice(this.path.length) : url;
  }

  private isRoute({ method, path }: Request): boolean {
    return (
      this.routes.match(method, path) !== undefined ||
      this.routes.methodsAt(path).length > 0 ||
      this.pages.methodsAt(path).length > 0 ||
      this.host.serve(method, path)
    );
  }
}
