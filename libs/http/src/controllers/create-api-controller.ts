import {
  Controller,
  HttpCode,
  Inject,
  RequestMapping,
  RequestMethod,
  type Type,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import {
  HTTP_CODE_METADATA,
  PARAMTYPES_METADATA,
  REDIRECT_METADATA,
  RENDER_METADATA,
  RESPONSE_PASSTHROUGH_METADATA,
  ROUTE_ARGS_METADATA,
} from '@nestjs/common/constants.js';
import { RouteParamtypes } from '@nestjs/common/enums/route-paramtypes.enum.js';
import type { Response } from 'express';
import {
  type HandlerDefinition,
  isArgument,
  type NestParameters,
  nestParametersOf,
  type UnitDefinition,
} from '#core';
import { expressPath } from '../routing/exclude-from-prefix.js';
import { ApiInvoker } from './api-invoker.js';

/** On a controller's method: the key under which FrameX's router keeps Nest's handler for it. */
export const ROUTE_KEY = 'framex:route';

/** Metadata about constructing or routing the class, which the controller has its own of. */
const NOT_COPIED =
  /^(design:|self:|optional:|scope:|framex:|__injectable__|__version__|path$|method$|host$)/;

const NEST_TYPES: Partial<Record<string, RouteParamtypes>> = {
  path: RouteParamtypes.PARAM,
  body: RouteParamtypes.BODY,
};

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
  copyMetadata(unit.type, ApiController);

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
  const original = (source.prototype as Record<string, object>)[handler.method] as object;
  const path = handler.description.route?.path ?? '';
  const count = handler.parameters.length;
  let key = handler.method;
  while (key in prototype || key === 'invoker') key += `_${method.toLowerCase()}`;

  const repliesItself = takesOverReply(source, handler.method, original);
  const route = function (this: { invoker: ApiInvoker }, ...values: unknown[]): unknown {
    return this.invoker.invoke(values[count] as Response, values, repliesItself);
  };
  const descriptor = {
    value: Object.defineProperty(route, 'name', { value: handler.method }),
    writable: true,
    configurable: true,
  };
  Object.defineProperty(prototype, key, descriptor);

  copyMetadata(original, route);
  RequestMapping({ path: expressPath(path), method: RequestMethod[method as 'GET'] })(
    prototype,
    key,
    descriptor,
  );
  if (!Reflect.hasMetadata(HTTP_CODE_METADATA, route)) HttpCode(200)(prototype, key, descriptor);
  Reflect.defineMetadata(ROUTE_KEY, `${method} ${path}`, route);

  // Pipes see each argument, but as an `Object`, so that a global `ValidationPipe` leaves it to us.
  const reflected = (Reflect.getMetadata(
    PARAMTYPES_METADATA,
    source.prototype as object,
    handler.method,
  ) ?? []) as unknown[];
  const types = handler.parameters.map((parameter, index) =>
    parameter === 'nest' ? reflected[index] : Object,
  );
  Reflect.defineMetadata(PARAMTYPES_METADATA, [...types, Object], prototype, key);
  Reflect.defineMetadata(ROUTE_ARGS_METADATA, routeParameters(source, handler), controller, key);
}

/** The handler's parameters in their places, then the response: the envelope writes it, not Nest. */
function routeParameters(source: Type, { method, parameters }: HandlerDefinition): NestParameters {
  const entry = (
    type: RouteParamtypes,
    index: number,
    data?: string,
  ): [string, NestParameters[string]] => [`${type}:${index}`, { index, data, pipes: [] }];
  const ours = parameters.flatMap((parameter, index) => {
    if (!isArgument(parameter)) return [];
    const name = 'dto' in parameter || parameter.in === 'body' ? undefined : parameter.name;
    return [entry(NEST_TYPES[parameter.in] ?? RouteParamtypes.QUERY, index, name)];
  });
  const nests = Object.entries(nestParametersOf(source, method)).filter(
    ([, { index }]) => parameters[index] === 'nest',
  );
  return Object.fromEntries([
    ...ours,
    ...nests,
    entry(RouteParamtypes.RESPONSE, parameters.length),
  ]);
}

function takesOverReply(source: Type, method: string, original: object): boolean {
  if (
    Reflect.hasMetadata(REDIRECT_METADATA, original) ||
    Reflect.hasMetadata(RENDER_METADATA, original)
  )
    return true;
  const kinds = Object.keys(nestParametersOf(source, method)).map((key) => key.split(':')[0]);
  const hasResponse =
    kinds.includes(String(RouteParamtypes.RESPONSE)) ||
    kinds.includes(String(RouteParamtypes.NEXT));
  return hasResponse && !Reflect.getMetadata(RESPONSE_PASSTHROUGH_METADATA, source, method);
}

function copyMetadata(from: object, to: object): void {
  for (const key of Reflect.getMetadataKeys(from)) {
    if (typeof key !== 'string' || !NOT_COPIED.test(key))
      Reflect.defineMetadata(key, Reflect.getMetadata(key, from), to);
  }
}
