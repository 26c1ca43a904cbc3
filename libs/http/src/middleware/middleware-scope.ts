import { unescape as decode } from 'node:querystring';
import { RequestMethod, type Type, VERSION_NEUTRAL } from '@nestjs/common';
import type { Request } from 'express';
import { match, type MatchFunction } from 'path-to-regexp';
import { handlersOf, isMount, isPluginClass, ownerOf, pluginMetadataOf } from '#core';
import { exchangeOf, type RouteMatch } from '../exchange.js';
import { withNamedWildcards } from '../internals/with-named-wildcards.js';
import { ApiRoutes } from '../routing/api-routes.js';
import { servesMethod } from '../routing/host-routes.js';
import type { PluginRoute } from '../routing/plugin-controllers.js';

/** What `forRoutes` and `exclude` take. */
export type Target = string | Type | { path: string; method: RequestMethod; version?: unknown };

type Params = Request['params'];

/** A request for a plugin's API, for a controller below `/plugins/<name>`, or for its files. */
interface PluginRequest {
  readonly method: string;
  readonly path: string;
  /** As the plugin wrote it: without `/api/v1` or `/plugins/<name>`. */
  readonly declared: string;
  readonly match: RouteMatch;
}

/** Gives the route's parameters if it fits. */
type Test = (request: PluginRequest) => Params | undefined;

/** What a scope asks of the app. */
export interface ScopeContext {
  readonly apiRoutes: ApiRoutes;
  readonly controllerRoutes: readonly PluginRoute[];
  /** The names of the units that a class, or a subclass of it, is. */
  unitsOf(type: Type): string[];
}

const CATCH_ALL = /^\/?(\{\/?\*\w+\}|\*\w+)?\/?$/;

export function pathOf(target: Exclude<Target, Type>): string {
  return withNamedWildcards(
    (typeof target === 'string' ? target : target.path).replace(/^\/?/, '/'),
  );
}

export function isCatchAll(target: Target): boolean {
  if (typeof target === 'function') return false;
  // As a string, `/` is a prefix.
  return CATCH_ALL.test(pathOf(target)) && (typeof target === 'string' || pathOf(target) !== '/');
}

/** A plugin's class, or a provider that has APIs. Nest knows neither as a controller. */
export function isUnitClass(target: Target): target is Type {
  return typeof target === 'function' && (isPluginClass(target) || handlersOf(target).length > 0);
}

/**
 * What one `apply(…).exclude(…).forRoutes(…)` means for the requests of plugins, whose URLs are not
 * the ones that Nest would work out. A path is read as served and, where that can be meant, as declared.
 */
export class MiddlewareScope {
  private readonly covering: Record<'classes' | 'served' | 'declared', Test[]>;
  private readonly excluding: MiddlewareScope['covering'];

  /** `owner` is the plugin whose `configure` this is, if any. */
  constructor(
    targets: Target[],
    excluded: Target[],
    private readonly app: ScopeContext,
    private readonly owner?: string,
  ) {
    this.covering = this.compile(targets, false);
    this.excluding = this.compile(excluded, true);
  }

  /** The parameters to run the middleware with, `false` to skip it, or nothing to leave it to Nest. */
  decide(request: Request): Params | false | undefined {
    const { apiRoutes } = this.app;
    const own = apiRoutes.current(request);
    // A preflight has no API of its own, and must reach CORS middleware for the path.
    const match =
      own ??
      (request.method === 'OPTIONS'
        ? apiRoutes.match(apiRoutes.methodsAt(request.path)[0] ?? '', request.path)
        : undefined);
    if (!match) return undefined;
    // A plugin's middleware runs in the process that has the route, or the route is refused.
    if (own?.api.origin === 'cluster' && this.owner !== undefined) return false;
    const plugin = ownerOf(match.api.description);
    // A method with a version of its own is at `/v2/plugins/<name>`, which is no URL that Nest would work out either.
    if (
      match.atRoot &&
      this.app.controllerRoutes.some((route) => route.plugin === plugin && route.atRoot)
    )
      return undefined;
    const isMounted = isMount(match.api);
    const path = isMounted ? request.path : (exchangeOf(request)?.path ?? request.path);
    const declared =
      path.replace(isMounted ? /^.*?\/plugins\/[\w-]+/i : /^\/api\/v\d+(?=\/|$)/, '') || '/';
    const first = (tests: Test[]): Params | undefined => {
      for (const test of tests) {
        const params = test({ method: request.method, path, declared, match });
        if (params) return params;
      }
      return undefined;
    };

    // Another module's `orders` is its own route or a controller's, and not any API of that name.
    const isOwn = plugin === this.owner;
    const named =
      (own && first(this.covering.classes)) ??
      (isOwn || isMounted ? first(this.covering.declared) : undefined);
    // Nor does its `exclude('health')` beside `forRoutes('*')` open every plugin's `health`.
    const { classes, served, declared: asDeclared } = this.excluding;
    if (first(classes) ?? first(served) ?? ((isOwn || named) && first(asDeclared))) return false;
    return named ?? first(this.covering.served);
  }

  private compile(targets: Target[], excludes: boolean): MiddlewareScope['covering'] {
    const paths = targets.filter((target) => typeof target !== 'function');
    return {
      classes: targets
        .filter((target) => typeof target === 'function')
        .flatMap((type) => this.classTests(type)),
      served: paths.map((target) => pathTest(target, 'path', excludes)),
      declared: paths
        .filter((target) => !isCatchAll(target))
        .map((target) => pathTest(target, 'declared', excludes)),
    };
  }

  private classTests(type: Type): Test[] {
    if (!isUnitClass(type)) {
      return this.app.controllerRoutes
        .filter(({ controller }) => controller === type)
        .map(({ method, path }): Test => {
          const fits = match(path, { decode });
          return (request) =>
            isMount(request.match.api) && servesMethod(method, request.method)
              ? paramsOf(fits, request.path)
              : undefined;
        });
    }
    const plugin = pluginMetadataOf(type)?.name;
    const units = this.app.unitsOf(type);
    const test: Test = ({ match: { api, params } }) => {
      const { description } = api;
      const fits =
        units.includes(description.unit ?? '') ||
        (api.origin === 'cluster' && description.unit?.endsWith(`.${type.name}`)) ||
        (!isMount(api) && ownerOf(description) === plugin);
      return fits
        ? Object.fromEntries(Object.entries(params).map(([name, value]) => [name, decode(value)]))
        : undefined;
    };
    return [test];
  }
}

/** As in Nest, a string covers all below it and excludes itself alone. An exclusion is strict, as the routes of APIs are. */
function pathTest(
  target: Exclude<Target, Type>,
  reading: 'path' | 'declared',
  excludes: boolean,
): Test {
  const isText = typeof target === 'string';
  // The routes of plugins have none of the app's versions.
  if (!isText && target.version !== undefined && ![target.version].flat().includes(VERSION_NEUTRAL))
    return () => undefined;
  const method = isText ? 'ALL' : (RequestMethod[target.method] ?? 'ALL');
  const fits =
    isCatchAll(target) && !excludes
      ? undefined
      : match(pathOf(target).replace(/(?<=.)\/$/, ''), {
          decode,
          end: excludes || !isText,
          sensitive: excludes,
        });
  return (request) =>
    !servesMethod(method, request.method)
      ? undefined
      : fits
        ? paramsOf(fits, request[reading])
        : {};
}

function paramsOf(fits: MatchFunction<object>, path: string): Params | undefined {
  const found = fits(path);
  return found ? (found.params as Params) : undefined;
}
