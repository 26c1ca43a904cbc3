import type { ServerResponse } from 'node:http';
import type { DispatchOptions } from '../call/dispatcher.js';
import type { LocalApi } from '../plugin/create-local-api.js';

/** Keeps the results of routes that ask for it. */
export interface RouteCache {
  /**
   * What answers in the handler's place, if the route is cached. `values` are its parameters as Nest read them.
   * `isIntercepted` says whether code of the app's gets the result before it is JSON.
   */
  interceptorFor(
    api: LocalApi,
    response: ServerResponse,
    values: unknown[],
    isIntercepted: () => boolean,
  ): DispatchOptions['intercept'];
}
export const ROUTE_CACHE = Symbol('framex.routeCache');
