import {
  Controller,
  HttpCode,
  Inject,
  RequestMapping,
  RequestMethod,
  type Type,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import type { Response } from 'express';
import {
  type HandlerDefinition,
  isPiped,
  type NestParameter,
  nestParametersOf,
  setNestParameters,
  statusOf,
  type UnitDefinition,
} from '#core';
import { asksForPipeline, copyMetadata } from '../internals/controller-metadata.js';
import { expressPath } from '../routing/express-path.js';
import { ApiInvoker } from './api-invoker.js';
import { PLAIN_STATUS, ROUTE_KEY } from './route-key.js';

/**
 * A Nest controller for a unit's routes. It carries the metadata of the unit's class and methods,
 * so guards, pipes, interceptors, filters and Swagger decorators treat it as the class itself.
 */
export function createApiController(unit: UnitDefinition): Type | undefined {
  const handlers = unit.handlers.filter(({ description }) => description.route);
  if (!handlers.length) return undefined;

  @Controller({ version: VERSION_NEUTRAL })
  class ApiController {
    constructor(@Inject(ApiInvoker) readonly invoker: ApiInvoker) {}
  }
  Object.defineProperty(ApiController, 'name', { value: unit.type.name });
  // A guard may read a static field, or metadata, of the class or of its prototype.
  for (const key in unit.type) Reflect.set(ApiController, key, Reflect.get(unit.type, key));
  copyMetadata(unit.type, ApiController);
  copyMetadata(unit.type.prototype as object, ApiController.prototype);

  for (const handler of handlers) {
    for (const method of handler.description.route?.methods ?? [])
      addRoute(ApiController, unit.type, handler, method);
  }
  return ApiController;
}

function addRoute(
  controller: Type,
  source: Type,
  handler: HandlerDefinition,
  method: string,
): void {
  const prototype = controller.prototype as Record<string, unknown>;
  const path = handler.description.route?.path ?? '';
  const count = handler.parameters.length;
  let key = handler.method;
  while (key in prototype || key === 'invoker') key += `_${method.toLowerCase()}`;

  const repliesItself = handler.repliesItself === true;
  const types = (Reflect.getMetadata(
    'design:paramtypes',
    source.prototype as object,
    handler.method,
  ) ?? []) as Type[];
  const route = function (this: { invoker: ApiInvoker }, ...values: unknown[]): unknown {
    return this.invoker.invokeRoute(values[count] as Response, {
      controller: this,
      method: route,
      types,
      values,
      repliesItself,
    });
  };
  const descriptor = {
    value: Object.defineProperty(route, 'name', { value: handler.method }),
    writable: true,
    configurable: true,
  };
  Object.defineProperty(prototype, key, descriptor);

  copyMetadata(handler.metadata, Object.assign(route, handler.metadata));
  // Metadata may also be kept under the method's name, which a guard has from the handler.
  copyMetadata(source.prototype as object, prototype, handler.method);
  copyMetadata(source, controller, handler.method);
  RequestMapping({ path: expressPath(path), method: RequestMethod[method as 'GET'] })(
    prototype,
    key,
    descriptor,
  );
  if (statusOf(route) === undefined) HttpCode(200)(prototype, key, descriptor);
  Reflect.defineMetadata(ROUTE_KEY, `${method} ${path}`, route);
  const takesNestValues = handler.parameters.some(
    (parameter) => parameter === 'nest' || isPiped(parameter),
  );
  if (!takesNestValues && ![source, handler.metadata].some(asksForPipeline))
    Reflect.defineMetadata(PLAIN_STATUS, statusOf(route), route);

  Reflect.defineMetadata('design:paramtypes', types, prototype, key);
  setNestParameters(controller, key, routeParameters(source, handler));
}

/** What only Nest can fill, in its places, then the response: the envelope writes it, not Nest. */
function routeParameters(source: Type, { method, parameters }: HandlerDefinition): NestParameter[] {
  return [
    ...nestParametersOf(source, method).filter(
      ({ index }) => parameters[index] === 'nest' || isPiped(parameters[index]),
    ),
    { index: parameters.length, kind: 'response' },
  ];
}
