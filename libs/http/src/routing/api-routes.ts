import { Injectable } from '@nestjs/common';
import type { Request } from 'express';
import { type Api, ApiRegistry } from '#core';
import { exchangeOf, type RouteMatch } from '../exchange.js';
import { Pages } from '../pipeline/pages.js';
import { HostRoutes } from './host-routes.js';
import { RouteTable } from './route-table.js';

const MOUNT = /^\/plugins\/([\w-]+)(?:\/|$)/i;

/** The registry's routes, wherever their APIs run. The table is rebuilt after each change. */
@Injectable()
export class ApiRoutes {
  private readonly view: () => {
    table: RouteTable<{ api: Api; key: string }>;
    mounts: Map<string, Api>;
  };

  constructor(
    registry: ApiRegistry,
    private readonly host: HostRoutes,
    private readonly pages: Pages,
  ) {
    this.view = registry.view(({ routes, apis }) => {
      const table = new RouteTable<{ api: Api; key: string }>();
      // Spring writes a last segment that may be anything as `*`.
      for (const { method, path, api } of routes)
        table.add(method, path.replace(/\/\*$/, '/{*}'), { api, key: `${method} ${path}` });
      const mounts = apis.filter(({ description }) => description.trigger?.on === 'mount');
      return {
        table,
        mounts: new Map(mounts.map((api) => [api.description.id.toLowerCase(), api])),
      };
    });
  }

  match(method: string, path: string): RouteMatch | undefined {
    const { table, mounts } = this.view();
    const found = table.find(method, path);
    const mount = mounts.size
      ? mounts.get(`mount:${MOUNT.exec(path)?.[1]?.toLowerCase()}`)
      : undefined;
    if (mount && (!found || found.value.api.description.upstream))
      return {
        api: mount,
        key: mount.description.id,
        params: {},
        template: this.host.ofPlugin(method, path)?.template,
      };

    // A page, or a controller's route, beats an upstream's, and a plugin's template.
    const isPage = (): boolean => this.pages.methodsAt(path).includes(method);
    if (found) {
      const { api, key } = found.value;
      const yields = api.description.upstream !== undefined || key.includes('{');
      if (!yields || !(isPage() || this.host.serve(method, path)))
        return { api, key, params: found.params };
    }
    const route = this.host.ofPlugin(method, path);
    return route?.mount && !(route.catchAll && isPage())
      ? {
          api: route.mount,
          key: route.mount.description.id,
          params: {},
          atRoot: true,
          template: route.template,
        }
      : undefined;
  }

  /** The match that the front has made, unless middleware has since rewritten the URL, which Express's own routes follow. */
  current(request: Request): RouteMatch | undefined {
    const match = exchangeOf(request)?.match;
    if (request.url === request.originalUrl || (match && !match.api.description.trigger))
      return match;
    const rewritten = this.match(request.method, request.baseUrl + request.path);
    return rewritten?.api.origin === 'local' && rewritten.api.description.trigger
      ? rewritten
      : undefined;
  }

  methodsAt(path: string): string[] {
    return this.view().table.methodsAt(path);
  }
}
