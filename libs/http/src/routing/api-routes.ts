import { Injectable } from '@nestjs/common';
import type { Request } from 'express';
import {
  type Api,
  ApiRegistry,
  fillTemplate,
  isMount,
  ownerOf,
  parametersOf,
  type PathAlias,
  routedPath,
} from '#core';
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
    this.view = registry.view((index) => {
      const table = new RouteTable<{ api: Api; key: string }>();
      for (const { method, path, api } of index.routes)
        table.add(
          method,
          routedPath(path),
          { api, key: `${method} ${path}` },
          api.description.route?.wildcard,
        );
      const mounts = index.triggeredBy('mount');
      return {
        table,
        mounts: new Map(mounts.map(({ api }) => [ownerOf(api.description).toLowerCase(), api])),
      };
    });
  }

  match(method: string, path: string): RouteMatch | undefined {
    const { table, mounts } = this.view();
    const found = table.find(method, path);
    const mount = mounts.size ? mounts.get(MOUNT.exec(path)?.[1]?.toLowerCase() ?? '') : undefined;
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
        return {
          api,
          key,
          params: found.params,
          alias: api.description.route?.wildcard ? templateAlias(api, found.params) : undefined,
        };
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

  /**
   * For a request with no route, one of an upstream that should answer it: the path with or without
   * a final slash, which it may redirect, or the method that a preflight asks about.
   */
  matchNearby(method: string, path: string, preflightFor?: string): RouteMatch | undefined {
    if (this.pages.methodsAt(path).length || this.host.serve(method, path)) return undefined;
    const twin = path.endsWith('/') ? path.slice(0, -1) : `${path}/`;
    const asked = preflightFor === undefined ? undefined : this.match(preflightFor, path);
    const match =
      asked ?? (this.methodsAt(path).length ? undefined : this.match(preflightFor ?? method, twin));
    if (!match?.api.description.upstream) return undefined;
    if (asked) return asked;
    // The bare folder of a wildcard is another path.
    return match.api.description.route?.wildcard ? undefined : { ...match, alias: { path: twin } };
  }

  /** The match that the front has made, unless middleware has since rewritten the URL, which Express's own routes follow. */
  current(request: Request): RouteMatch | undefined {
    const match = exchangeOf(request)?.match;
    if (request.url === request.originalUrl || (match && !isMount(match.api))) return match;
    const rewritten = this.match(request.method, request.baseUrl + request.path);
    return rewritten?.api.origin === 'local' && isMount(rewritten.api) ? rewritten : undefined;
  }

  methodsAt(path: string): string[] {
    return this.view().table.methodsAt(path);
  }
}

/** A rule for `/files/{path}` fits one segment, and must hold for several. */
function templateAlias(
  { description: { route } }: Api,
  params: Record<string, string>,
): PathAlias | undefined {
  const path = routedPath(route?.path ?? '');
  const last = parametersOf(path).at(-1) ?? '';
  return /^[^/]+$/.test(params[last] ?? '')
    ? undefined
    : {
        path: fillTemplate(path, (name) => (name === last ? '{}' : (params[name] ?? ''))),
        isTemplate: true,
      };
}
