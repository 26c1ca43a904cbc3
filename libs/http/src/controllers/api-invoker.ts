import { Readable } from 'node:stream';
import {
  ClassSerializerInterceptor,
  Inject,
  Injectable,
  type Paramtype,
  type Type,
} from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import type { Request, Response } from 'express';
import { isThenable, singleOf } from '#common';
import {
  type Args,
  type ArgumentPlace,
  asFile,
  Dispatcher,
  faultOf,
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
import { bodyKindOf, isFormType } from '../body/body-kind.js';
import { BodyReader } from '../body/body-reader.js';
import { checkBodyKind } from '../body/check-body-kind.js';
import { queryOf } from '../body/query-of.js';
import { type Exchange, exchangeOf } from '../exchange.js';
import { interceptorsOf } from '../internals/controller-metadata.js';
import { isZodPipe } from '../internals/is-zod-pipe.js';
import { RoutePipes } from '../internals/route-pipes.js';
import { EnvelopeInterceptor } from '../reply/envelope.interceptor.js';
import { applyPipes, type Piping, refuseRoundedByPipe, refuseTranslated } from './apply-pipes.js';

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
    private readonly bodies: BodyReader,
    @Inject(ROUTE_CACHE) private readonly cache: RouteCache,
  ) {}

  /** For a request that has come through Nest's pipeline, and so may have a form, an upload and interceptors. */
  invokeRoute(response: Response, route?: NestRoute): unknown {
    const request = response.req;
    const { description, handler } = exchangeOf(request)?.match?.api as LocalApi;
    const isUnread =
      request.body === undefined &&
      bodyKindOf(request) === 'multipart' &&
      description.args.some((argument) => argument.in === 'body');
    const invoke = (): unknown => this.invoke(response, route);
    const upload = handler.uploads?.find(({ required }) => required);
    let result = isUnread
      ? this.bodies.readMultipart(request, response).then(invoke)
      : upload
        ? Promise.resolve().then(invoke)
        : invoke();
    if (upload)
      result = Promise.resolve(result).catch((error) => blameUpload(error, request, upload.name));
    // Nest's serializer would take a Readable apart, and lets a `StreamableFile` pass.
    const spare = (value: unknown): unknown =>
      value instanceof Readable && route && this.hasSerializer(route) ? asFile(value) : value;
    return isThenable(result) ? result.then(spare) : spare(result);
  }

  invoke(response: Response, route?: NestRoute): unknown {
    const request = response.req;
    const exchange = exchangeOf(request) as Exchange;
    const { description, handler } = exchange.match?.api as LocalApi;
    const { parameters } = handler;
    const { rounded } = exchange;
    exchange.repliesItself = route?.repliesItself;

    const values = route?.values ?? [];
    const pipes = route ? this.pipes.of(route.controller, route.method, request) : [];
    const pipings: (Piping & { index: number })[] = [];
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
        pipings.push({
          index,
          pipes:
            itemOf(parameter.shape).kind === 'schema'
              ? pipes.filter((pipe) => !isZodPipe(pipe))
              : pipes,
          given: values[index],
          metadata: { type, data, metatype: route?.types[index] },
        });
    });
    if (!pipings.length) return this.call(exchange, response, values, route);
    return Promise.all(pipings.map(async (each) => (values[each.index] = await applyPipes(each))))
      .then(() => this.call(exchange, response, values, route))
      .catch((error: unknown) => {
        if (exchange.isDispatched) throw error;
        return refuseTranslated(error, pipings);
      });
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
        if (kind === 'form') source = 'form';
        body = parameter.name;
        // Nest's own parser makes `{}` of an empty body.
        if (kind !== 'none' || Object.keys(given ?? {}).length) input[parameter.name] = given;
        // A browser leaves out each checkbox that is off, and may so send nothing.
        else if (parameter.required && isFormType(response.req)) input[parameter.name] = {};
      } else {
        input[parameter.name] = parameter.pipes ? given : pick(given, parameter.shape);
        if (parameter.pipes) refuseRoundedByPipe(parameter, given, response.req);
      }
    });

    const isSerializedLater =
      api.handler.serializeOptions && route && !api.description.stream && this.hasSerializer(route);
    const options = {
      parent: exchange.call,
      isServed: true,
      http: { isReply: true, nestParameters: values, isSerializedLater },
      intercept: exchange.repliesItself
        ? undefined
        : this.cache.interceptorFor(api, response, values, () =>
            this.isIntercepted(response, route),
          ),
    };
    const args = api.bind(input, source, response.req.method);
    const dispatch = (bound: Args): unknown => {
      if (exchange.rounded && body !== undefined)
        refuseRounded(bound[body], ['body'], (number) => exchange.rounded?.has(number) === true);
      exchange.isDispatched = true;
      exchange.result = this.dispatcher.dispatch(api, bound, options);
      exchange.served = exchange.call.served;
      return exchange.result;
    };
    return isThenable(args) ? args.then(dispatch) : dispatch(args);
  }

  private interceptorsFor(route?: NestRoute): object[] {
    return [
      ...this.config.getGlobalInterceptors(),
      ...(route ? [route.controller.constructor, route.method].flatMap(interceptorsOf) : []),
    ];
  }

  private isIntercepted({ app }: Response, route?: NestRoute): boolean {
    return (
      this.interceptorsFor(route).some((each) => !(each instanceof EnvelopeInterceptor)) ||
      this.config.getGlobalRequestInterceptors().length > 0 ||
      typeof app.get('json replacer') === 'function'
    );
  }

  private hasSerializer(route: NestRoute): boolean {
    return this.interceptorsFor(route).some(
      (each) =>
        each === ClassSerializerInterceptor ||
        (typeof each === 'function' ? each.prototype : each) instanceof ClassSerializerInterceptor,
    );
  }
}

/** Of a query parameter that is repeated though it is no list, the last value counts. */
function pick(value: unknown, shape: Shape | undefined): unknown {
  return Array.isArray(value) && shape && !['array', 'any', 'schema', 'chosen'].includes(shape.kind)
    ? singleOf(value)
    : value;
}

/** The docs call the upload required, so a handler that trips over its absence has had invalid input. */
function blameUpload(error: unknown, request: Request, field: string): never {
  const { file, files = [] } = request as { file?: object; files?: object };
  const isAbsent = !file && !Object.keys(files).length;
  throw isAbsent && faultOf(error).stack?.startsWith('TypeError')
    ? invalidInput([{ type: 'missing', loc: ['body', field], msg: 'Field required' }])
    : error;
}
