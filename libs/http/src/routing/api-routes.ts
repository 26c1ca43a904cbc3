import { Injectable } from '@nestjs/common';
import { type Api, ApiRegistry } from '#core';
import type { RouteMatch } from '../exchange.js';
import { Surface } from '../surface.js';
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
    private readonly surface: Surface,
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
      return { api: mount, key: mount.description.id, params: {} };
    if (!found) return undefined;

    // A page, or a route of the app's own, beats an upstream's, and a plugin's template.
    const { api, key } = found.value;
    const yields = api.description.upstream !== undefined || key.includes('{');
    return yields && this.surface.reserves(method, path)
      ? undefined
      : { api, key, params: found.params };
  }

  methodsAt(path: string): string[] {
    return this.view().table.methodsAt(path);
  }
}
