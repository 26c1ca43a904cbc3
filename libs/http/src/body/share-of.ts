import type { Request, Response } from 'express';
import { type Api, InputShare, isArgument, isLocalApi } from '#core';
import { bytesAddedToItems } from '#schema';
import { callOf, exchangeOf } from '../exchange.js';

const added = new WeakMap<Api, number>();

/** A request's body counts until its reply is over and its handler has ended, which a deadline does not make it do. */
export function createShare(request: Request, response: Response): InputShare {
  return new InputShare((release) => {
    const exchange = exchangeOf(request);
    const call = exchange?.call ?? callOf(request);
    if (call) call.onEnd(() => (exchange?.served ?? call).onEnd(release));
    else response.once('close', release);
  });
}

/** The bytes that binding may add to each object in a request's body. */
export function bytesAddedFor(request: Request): number {
  const api = exchangeOf(request)?.match?.api;
  if (!api || !isLocalApi(api)) return 0;
  let bytes = added.get(api);
  if (bytes === undefined) {
    const body = api.handler.parameters.filter(isArgument).find((each) => each.in === 'body');
    added.set(api, (bytes = body ? bytesAddedToItems(body.shape) : 0));
  }
  return bytes;
}
