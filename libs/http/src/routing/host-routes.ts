import { Injectable } from '@nestjs/common';
import { pathToRegexp } from 'path-to-regexp';
import { type Api, ApiRegistry, type ControllerRoute } from '#core';

interface MountedRoute extends ControllerRoute {
  /** As an OpenAPI template, where it can be written as one. */
  readonly template: string;
  readonly pattern: RegExp;
  readonly catchAll: boolean;
  /** What stands for it in the registry, if it is a plugin's. */
  readonly mount?: Api;
}

/** The routes of hand-written controllers, the app's and the plugins', which FrameX must leave as they are. */
@Injectable()
export class HostRoutes {
  /** The app's own, in the order in which Express tries them. */
  readonly own: MountedRoute[] = [];
  /** Those of plugins, here or on replicas. */
  private readonly ofPlugins: () => MountedRoute[];

  constructor(registry: ApiRegistry) {
    this.ofPlugins = registry.view((index) =>
      index
        .triggeredBy('mount')
        .flatMap(({ api, trigger: { routes = [] } }) => routes.map((route) => compile(route, api)))
        .sort((a, b) => a.after - b.after || (rankOf(a) < rankOf(b) ? -1 : 1)),
    );
  }

  get all(): MountedRoute[] {
    return [...this.own, ...this.ofPlugins()];
  }

  add(route: ControllerRoute): void {
    this.own.push(compile(route));
  }

  /** A catch-all does not count: it is there for what nothing else serves. */
  serve(method: string, path: string): boolean {
    const serves = (route: MountedRoute): boolean => !route.catchAll && takes(route, method, path);
    return this.own.some(serves) || this.ofPlugins().some(serves);
  }

  /** The route of a plugin's controller that Express would try first. */
  ofPlugin(method: string, path: string): MountedRoute | undefined {
    const route = this.ofPlugins().find((each) => takes(each, method, path));
    return route &&
      !this.own.some((other) => other.after < route.after && takes(other, method, path))
      ? route
      : undefined;
  }
}

function compile(route: ControllerRoute, mount?: Api): MountedRoute {
  const { path } = route;
  return {
    ...route,
    mount,
    template: path.replace(/:(\w+)/g, '{$1}'),
    pattern: pathToRegexp(path).regexp,
    catchAll: path.includes('*'),
  };
}

/** In one process, the order is that of Express. Processes share none, so a literal segment beats a parameter. */
function rankOf({ mount, position = 0, path }: MountedRoute): string {
  if (mount?.origin === 'local') return `0 ${String(position).padStart(9)}`;
  return `1 ${path
    .split('/')
    .map((segment) => (segment.includes('*') ? 2 : Number(segment.includes(':'))))
    .join('')}`;
}

function takes(route: MountedRoute, method: string, path: string): boolean {
  return servesMethod(route.method, method) && route.pattern.test(path);
}

export function servesMethod(routeMethod: string, method: string): boolean {
  return (
    routeMethod === 'ALL' || routeMethod === method || (routeMethod === 'GET' && method === 'HEAD')
  );
}
