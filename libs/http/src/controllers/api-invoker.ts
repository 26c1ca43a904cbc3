import { Inject, Injectable } from '@nestjs/common';
import type { Request, Response } from 'express';
import {
  type Args,
  Dispatcher,
  invalidInput,
  isArgument,
  isThenable,
  type LocalApi,
  ROUTE_CACHE,
  type RouteCache,
} from '#core';
import { bodyKindOf } from '../body/body-kind.js';
import { type Exchange, exchangeOf } from '../exchange.js';

/** Where a request that has passed Nest's guards, interceptors and pipes joins the call path. */
@Injectable()
export class ApiInvoker {
  constructor(
    private readonly dispatcher: Dispatcher,
    @Inject(ROUTE_CACHE) private readonly cache: RouteCache,
  ) {}

  /** `values` are the handler's parameters as Nest read and piped them, if it did. */
  invoke(response: Response, values: unknown[] | undefined, repliesItself: boolean): unknown {
    const request = response.req;
    const exchange = exchangeOf(request) as Exchange;
    const api = exchange.match?.api as LocalApi;
    exchange.repliesItself = repliesItself;

    const input: Args = {};
    let form = false;
    api.handler.parameters.forEach((parameter, index) => {
      if (!isArgument(parameter)) return;
      if ('dto' in parameter) {
        const given = (values?.[index] ?? {}) as Args;
        for (const { name, shape } of parameter.dto.fields)
          input[name] = pick(given[name], shape.kind);
      } else if (parameter.in === 'body') {
        const kind = checkBodyKind(request);
        const given: unknown = values ? values[index] : request.body;
        form = kind === 'multipart';
        // Nest's own parser makes `{}` of an empty body.
        if (kind !== 'none' || Object.keys(given ?? {}).length) input[parameter.name] = given;
      } else {
        const given = values
          ? values[index]
          : request[parameter.in === 'path' ? 'params' : 'query'][parameter.name];
        input[parameter.name] = pick(given, parameter.shape.kind);
      }
    });

    const options = {
      parent: exchange.call,
      nestParameters: values,
      intercept: repliesItself ? undefined : this.cache.interceptorFor(api, response, values),
    };
    const args = api.bind(input, form ? 'form' : undefined);
    const dispatch = (bound: Args): unknown =>
      (exchange.result = this.dispatcher.dispatch(api, bound, options));
    return isThenable(args) ? args.then(dispatch) : dispatch(args);
  }
}

/** Of a query parameter that is repeated though it is no list, the last value counts. */
function pick(value: unknown, kind: string): unknown {
  return Array.isArray(value) && kind !== 'array' && kind !== 'any' ? value.at(-1) : value;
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
