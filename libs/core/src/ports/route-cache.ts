import type { ServerResponse } from 'node:http';
import type { DispatchOptions } from '../call/dispatcher.js';
import type { LocalApi } from '../plugin/create-local-api.js';

/** Keeps the results of routes that ask for it. */
export interface RouteCache {
  /** What answers in the handler's place, if the route is cached. `values` are its parameters as Nest read them. */
  interceptorFor(
    api: LocalApi,
    response: ServerResponse,
    values?: unknown[],
  ): DispatchOptions['intercept'];
}
export const ROUTE_CACHE = Symbol('framex.routeCache');
