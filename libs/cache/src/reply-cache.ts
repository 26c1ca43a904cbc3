import { resolve } from 'node:path';
import { inspect } from 'node:util';
import { Injectable, Logger } from '@nestjs/common';
import type { Request, Response } from 'express';
import { isRecord, messageOf, sha256 } from '#common';
import { type FramexSettings, Settings } from '#config';
import {
  type Args,
  type CacheOptions,
  Call,
  type DispatchOptions,
  faultOf,
  invalidInput,
  isFileResult,
  isPiped,
  Lifecycle,
  type LocalApi,
  ownerOf,
  type RouteCache,
} from '#core';
import { toJson, toPlainInput, withPromisesAwaited } from '#schema';
import { type CacheStore, MemoryCacheStore } from './cache-stores.js';
import { FileCacheStore } from './file-cache-store.js';

const STATUS = 'X-FrameX-Cache-Status';
/** Headers that may say who is calling. Guessing too many only costs hits. */
const CREDENTIAL = /auth|cookie|key|token|secret|session|user|tenant/;

/** `@Transform` may make a Set, a Map or a BigInt, which JSON would leave empty or refuse. */
function spellOut(_: string, value: unknown): unknown {
  if (value instanceof Set || value instanceof Map) return [...value];
  const isOpaque =
    typeof value === 'object' && value !== null && !isRecord(value) && !Object.keys(value).length;
  return isOpaque || typeof value === 'bigint' ? inspect(value) : value;
}

/** Headers that differ with every request or connection, and say nothing of what is asked. */
const INCIDENTAL =
  /^(x-request-id|traceparent|tracestate|baggage|sentry-trace|x-amzn-trace-id|x-framex-.*|connection|keep-alive)$/;

function wholeRequest({
  url,
  body,
  rawBody,
  ip,
  headers,
}: Request & { rawBody?: Buffer }): unknown[] {
  const asked = Object.entries(headers).filter(([name]) => !INCIDENTAL.test(name));
  return [url, rawBody?.toString('base64') ?? body, ip, asked.sort()];
}

/** Keeps the results of routes that ask for it. It runs below guards and hooks, which see every call. */
@Injectable()
export class ReplyCache implements RouteCache {
  private readonly settings: FramexSettings['cache'];
  private readonly store: CacheStore;
  /** The JSON that a running handler will give, or nothing if others cannot use its result. */
  private readonly filling = new Map<string, Promise<string | undefined>>();

  constructor(
    { values }: Settings,
    private readonly lifecycle: Lifecycle,
  ) {
    const { mode, maxSize, fileDir } = (this.settings = values.cache);
    this.store =
      mode === 'file'
        ? new FileCacheStore(resolve(fileDir ?? `${values.dataDir}/cache`), maxSize)
        : new MemoryCacheStore(maxSize);
  }

  interceptorFor(
    api: LocalApi,
    response: Response,
    values: unknown[] = [],
  ): DispatchOptions['intercept'] {
    const given = api.handler.declaration.options?.cache;
    if (!given) return undefined;
    const wish = String(response.req.headers['x-framex-cache'] ?? 'use').toLowerCase();
    if (!['use', 'bypass', 'refresh'].includes(wish)) {
      throw invalidInput([
        {
          type: 'enum',
          loc: ['header', 'X-FrameX-Cache'],
          msg: 'Input should be one of: use, bypass, refresh',
        },
      ]);
    }
    if (!this.settings.enabled || wish === 'bypass') {
      response.setHeader(STATUS, this.settings.enabled ? 'BYPASS' : 'DISABLED');
      return undefined;
    }

    const options = given === true ? {} : given;
    return async (args, handle) => {
      const key = this.keyOf(api, options, args, response.req, values);
      response
        .setHeader('X-FrameX-Cache-Key', key)
        .setHeader(STATUS, wish === 'use' ? 'MISS' : 'REFRESH');
      const stored = wish === 'use' ? await this.store.get(key) : undefined;
      let json = stored && (stored.expires ?? Infinity) > Date.now() ? stored.json : undefined;
      while (wish === 'use' && json === undefined && this.filling.has(key))
        json = await this.filling.get(key);
      if (json === undefined)
        return this.fill(key, options.ttl ?? this.settings.ttl, response, handle);
      response.setHeader(STATUS, 'HIT');
      return JSON.parse(json) as unknown;
    };
  }

  private async fill(
    key: string,
    ttl: number,
    response: Response,
    handle: () => unknown,
  ): Promise<unknown> {
    const call = Call.current();
    const status = response.statusCode;
    const running = (async () => await handle())();
    // A handler that never ends must not keep the key past its caller's deadline.
    const result = call?.race(running) ?? running;
    const shared = result
      .then(
        (value) =>
          isFileResult(value) || response.statusCode !== status
            ? undefined
            : this.keep(key, value, ttl),
        (error: unknown) => {
          // Those who wait share a failure, unless it is only that this caller gave up.
          if (call?.reason || faultOf(error).code === 'CALL_CANCELLED') return undefined;
          throw error;
        },
      )
      .finally(() => this.filling.get(key) === shared && this.filling.delete(key));
    this.filling.set(key, shared);
    await shared;
    return result;
  }

  private async keep(key: string, value: unknown, ttl: number): Promise<string> {
    const json = await withPromisesAwaited(value, toJson);
    try {
      await this.store.set(key, { json, expires: ttl < 0 ? null : Date.now() + ttl * 1000 });
    } catch (error) {
      new Logger('FrameX').warn(`A reply could not be cached: ${messageOf(error)}`);
    }
    return json;
  }

  private keyOf(
    { description, handler }: LocalApi,
    { keyBuilder }: CacheOptions,
    args: Args,
    request: Request,
    values: unknown[],
  ): string {
    const version = this.lifecycle.runtime(ownerOf(description))?.description.version;
    const credentials = Object.entries(request.headers)
      .filter(([name]) => CREDENTIAL.test(name))
      .sort();
    // What Nest fills is input too. Through a whole request or response, a handler can read anything.
    // An argument with pipes counts among them, so that the keys of stored replies stay what they are.
    const own = { ...args };
    const ofNest = handler.parameters
      .flatMap((parameter, index) => {
        if (!isPiped(parameter)) return parameter === 'nest' ? [values[index]] : [];
        Reflect.deleteProperty(own, parameter.name);
        return [toPlainInput(args[parameter.name], 'hooks') ?? undefined];
      })
      .map((value) =>
        typeof value !== 'object' || isRecord(value) || Array.isArray(value)
          ? value
          : wholeRequest(request),
      );
    const input = keyBuilder ? keyBuilder(args) : [own, ofNest];
    const parts = [
      request.method,
      description.id,
      version,
      credentials,
      (request as { user?: unknown }).user,
      input,
    ];
    return sha256(JSON.stringify(parts, spellOut));
  }
}
