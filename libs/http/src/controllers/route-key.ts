import type { Type } from '@nestjs/common';

/** On a controller's method: the key under which FrameX's router keeps Nest's handler for it. */
export const ROUTE_KEY = 'framex:route';

/** The methods of a controller that FrameX made. A hand-written one has none. */
export function routeMethodsOf(controller: Type): object[] {
  const prototype = controller.prototype as Record<string, unknown>;
  return Object.values(Object.getOwnPropertyDescriptors(prototype))
    .map(({ value }) => value as unknown)
    .filter(
      (method): method is object =>
        typeof method === 'function' && Reflect.hasMetadata(ROUTE_KEY, method),
    );
}

/** On a route whose class and method ask nothing of Nest's pipeline: the status of its success. */
export const PLAIN_STATUS = 'framex:plainStatus';
