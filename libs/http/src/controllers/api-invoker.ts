import {
  type ArgumentMetadata,
  ClassSerializerInterceptor,
  Inject,
  Injectable,
  type Paramtype,
  type PipeTransform,
  type Type,
  ValidationPipe,
} from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import type { Request, Response } from 'express';
import { isThenable } from '#common';
import {
  type Args,
  type ArgumentPlace,
  Dispatcher,
  type InputSource,
  invalidInput,
  isArgument,
  isPiped,
  type LocalApi,
  ROUTE_CACHE,
  type RouteCache,
} from '#core';
import { refuseRounded } from '#openapi';
import { itemOf, keepDigits, type Shape } from '#schema';
import { bodyKindOf } from '../body/body-kind.js';
import { queryOf } from '../body/query-of.js';
import { type Exchange, exchangeOf } from '../exchange.js';
import { interceptorsOf } from '../internals/controller-metadata.js';
import { isZodPipe } from '../internals/is-zod-pipe.js';
import { RoutePipes } from '../internals/route-pipes.js';

/** The method of a controller that Nest has called. A run-time API has none of its own. */
export interface NestRoute {
  readonly controller: object;
  readonly method: () => unknown;
  /** The handler's parameter types. */
  readonly types: readonly Type[];
  /** The parameters that Nest has filled, by position. */
  readonly values: unknown[];
  readonly repliesItself: boolean;
}

const PIPE_TYPES: Partial<Record<ArgumentPlace, Paramtype>> = { path: 'param', body: 'body' };

/** Where a request that has passed Nest's guards and interceptors joins the call path. */
@Injectable()
export class ApiInvoker {
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly pipes: RoutePipes,
    private readonly config: ApplicationConfig,
    @Inject(ROUTE_CACHE) private readonly cache: RouteCache,
  ) {}

  invoke(response: Response, route?: NestRoute): unknown {
    const request = response.req;
    const exchange = exchangeOf(request) as Exchange;
    const { description, handler } = exchange.match?.api as LocalApi;
    const { parameters } = handler;
    const { rounded } = exchange;
    exchange.repliesItself = route?.repliesItself;

    const values = route?.values ?? [];
    const pipes = route ? this.pipes.of(route.controller, route.method, request) : [];
    const piping: Promise<unknown>[] = [];
    let query: Args | undefined;
    parameters.forEach((parameter, index) => {
      if (!isArgument(parameter) || isPiped(parameter)) return;
      const type = PIPE_TYPES[parameter.in] ?? 'query';
      const data = 'fields' in parameter || type === 'body' ? undefined : parameter.name;
      if (type === 'body' && rounded)
        request.body = keepDigits(parameter.shape, request.body, rounded.exact(), rounded);
      const whole = (
        type === 'query'
          ? (query ??= queryOf(request, description.args))
          : request[type === 'param' ? 'params' : 'body']
      ) as Args;
      values[index] = data === undefined ? whole : whole[data];
      if (pipes.length)
        piping.push(
          applyPipes(
            itemOf(parameter.shape).kind === 'schema'
              ? pipes.filter((pipe) => !isZodPipe(pipe))
              : pipes,
            values[index],
            { type, data, metatype: route?.types[index] },
          ).then((value) => (values[index] = value)),
        );
    });
    return piping.length
      ? Promise.all(piping).then(() => this.call(exchange, response, values, route))
      : this.call(exchange, response, values, route);
  }

  private call(
    exchange: Exchange,
    response: Response,
    values: unknown[],
    route?: NestRoute,
  ): unknown {
    const api = exchange.match?.api as LocalApi;
    const input: Args = {};
    let source: InputSource = 'http';
    let body: string | undefined;
    api.handler.parameters.forEach((parameter, index) => {
      if (!isArgument(parameter)) return;
      const given = values[index];
      if ('fields' in parameter) {
        for (const { name, shape } of parameter.fields)
          input[name] = pick((given as Args | undefined)?.[name], shape);
      } else if (parameter.in === 'body') {
        const kind = checkBodyKind(response.req);
        if (kind === 'multipart') source = 'form';
        body = parameter.name;
        // Nest's own parser makes `{}` of an empty body.
        if (kind !== 'none' || Object.keys(given ?? {}).length) input[parameter.name] = given;
      } else {
        input[parameter.name] = parameter.pipes ? given : pick(given, parameter.shape);
      }
    });

    const isSerializedLater =
      api.handler.serializeOptions && route && !api.description.stream && this.hasSerializer(route);
    const options = {
      parent: exchange.call,
      http: values.length ? { nestParameters: values, isSerializedLater } : undefined,
      intercept: exchange.repliesItself
        ? undefined
        : this.cache.interceptorFor(api, response, values),
    };
    const args = api.bind(input, source);
    const dispatch = (bound: Args): unknown => {
      if (exchange.rounded && body !== undefined)
        refuseRounded(bound[body], ['body'], (number) => exchange.rounded?.has(number) === true);
      return (exchange.result = this.dispatcher.dispatch(api, bound, options));
    };
    return isThenable(args) ? args.then(dispatch) : dispatch(args);
  }

  private hasSerializer({ controller, method }: NestRoute): boolean {
    return [
      ...this.config.getGlobalInterceptors(),
      ...[controller.constructor, method].flatMap(interceptorsOf),
    ].some(
      (each) =>
        each === ClassSerializerInterceptor ||
        (typeof each === 'function' ? each.prototype : each) instanceof ClassSerializerInterceptor,
    );
  }
}

/** A `ValidationPipe` sees an `Object`, which it lets pass: FrameX validates, and answers 422. */
async function applyPipes(
  pipes: readonly PipeTransform[],
  given: unknown,
  metadata: ArgumentMetadata,
): Promise<unknown> {
  let value = given;
  for (const pipe of pipes)
    value = await pipe.transform(
      value,
      pipe instanceof ValidationPipe ? { ...metadata, metatype: Object } : metadata,
    );
  return value;
}

/** Of a query parameter that is repeated though it is no list, the last value counts. */
function pick(value: unknown, shape: Shape | undefined): unknown {
  return Array.isArray(value) && shape && !['array', 'any', 'schema', 'chosen'].includes(shape.kind)
    ? value.at(-1)
    : value;
}

/** A DTO takes JSON, or the fields of an upload that an interceptor has read. */
function checkBodyKind(request: Request): ReturnType<typeof bodyKindOf> {
  const kind = bodyKindOf(request);
  if (kind === 'none' || kind === 'json') return kind;
  if (kind === 'multipart' && request.body !== undefined) return kind;
  const type = request.headers['content-type']?.split(';')[0];
  const msg = `The body must be sent as application/json, but ${type ? `its content type is ${type}` : 'it has no content type'}`;
  throw invalidInput([{ type: 'content_type', loc: ['body'], msg }]);
}
