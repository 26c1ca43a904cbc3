import { resolve } from 'node:path';
import { Injectable, Logger } from '@nestjs/common';
import type { Response } from 'express';
import { messageOf } from '#common';
import { type FramexSettings, Settings } from '#config';
import {
  Call,
  Dispatcher,
  type DispatchOptions,
  faultOf,
  invalidInput,
  isFileResult,
  Lifecycle,
  type LocalApi,
  ownerOf,
  type RouteCache,
} from '#core';
import { toJson, withPromisesAwaited } from '#schema';
import { FileCacheStore } from './file-cache-store.js';
import { keyOfRequest } from './key-of-request.js';
import { MemoryCacheStore } from './memory-cache-store.js';
import { isPlainData, type Snapshot, snapshotOf } from './snapshot.js';

const STATUS = 'X-FrameX-Cache-Status';

/** A result as JSON or, where something may ask for the classes of its objects, as a snapshot. */
type Kept = { readonly json: string } | { readonly snapshot: Snapshot };

/** Keeps the results of routes that ask for it. It runs below guards and hooks, which see every call. */
@Injectable()
export class ReplyCache implements RouteCache {
  private readonly settings: FramexSettings['cache'];
  private readonly service: string;
  private readonly ignored: ReadonlySet<string>;
  private readonly memory: MemoryCacheStore<Kept & { readonly expires: number | null }>;
  private readonly files?: FileCacheStore;
  /** What a running handler will give, or nothing if others cannot use its result. */
  private readonly filling = new Map<string, Promise<Kept | undefined>>();

  constructor(
    { values }: Settings,
    private readonly lifecycle: Lifecycle,
    private readonly dispatcher: Dispatcher,
  ) {
    const { mode, maxSize, fileDir, ignoreHeaders } = (this.settings = values.cache);
    this.service = values.service;
    this.ignored = new Set(ignoreHeaders.map((name) => name.toLowerCase()));
    this.memory = new MemoryCacheStore(maxSize);
    if (mode === 'file')
      this.files = new FileCacheStore(resolve(fileDir ?? `${values.dataDir}/cache`), maxSize);
  }

  interceptorFor(
    api: LocalApi,
    response: Response,
    values: unknown[],
    isIntercepted: () => boolean,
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

    const { ttl = this.settings.ttl } = given === true ? {} : given;
    return async (args, handle, isHooked) => {
      const needsClasses = isHooked || isIntercepted();
      const key = keyOfRequest(
        { api, request: response.req, args, values, ignored: this.ignored },
        [
          this.service,
          this.lifecycle.runtime(ownerOf(api.description))?.description.version,
          Object.entries(this.dispatcher.carriers.read() ?? {}).sort(),
          // JSON that was kept while nothing looked at classes must not answer once something does.
          needsClasses,
        ],
      );
      response
        .setHeader('X-FrameX-Cache-Key', key)
        .setHeader(STATUS, wish === 'use' ? 'MISS' : 'REFRESH');
      let kept = wish === 'use' ? await this.find(key) : undefined;
      while (wish === 'use' && !kept && this.filling.has(key)) kept = await this.filling.get(key);
      if (!kept)
        return this.fill(key, response, handle, (value) =>
          this.keep(key, value, ttl, needsClasses),
        );
      response.setHeader(STATUS, 'HIT');
      return 'json' in kept ? (JSON.parse(kept.json) as unknown) : kept.snapshot();
    };
  }

  private async find(key: string): Promise<Kept | undefined> {
    const entry = this.memory.get(key) ?? (await this.files?.get(key));
    return entry && (entry.expires ?? Infinity) > Date.now() ? entry : undefined;
  }

  private async fill(
    key: string,
    response: Response,
    handle: () => unknown,
    keep: (result: unknown) => Promise<Kept | undefined>,
  ): Promise<unknown> {
    const call = Call.current();
    const head = headOf(response);
    const running = (async () => await handle())();
    // A handler that never ends must not keep the key past its caller's deadline.
    const result = call?.race(running) ?? running;
    const shared = result
      .then(
        (value) => (isFileResult(value) || headOf(response) !== head ? undefined : keep(value)),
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

  private async keep(
    key: string,
    value: unknown,
    ttl: number,
    needsClasses: boolean,
  ): Promise<Kept | undefined> {
    const expires = ttl < 0 ? null : Date.now() + ttl * 1000;
    this.memory.delete(key);
    if (needsClasses && !isPlainData(value)) {
      const snapshot = snapshotOf(value);
      if (snapshot) this.memory.set(key, { snapshot, expires });
      await this.files?.delete(key).catch(warn);
      return snapshot && { snapshot };
    }
    const json = await withPromisesAwaited(value, toJson);
    if (this.files) await this.files.set(key, { json, expires }).catch(warn);
    else this.memory.set(key, { json, expires });
    return { json };
  }
}

/** A hit has only the result, so a reply is not kept if its handler has set a status or a header. */
function headOf(response: Response): string {
  return JSON.stringify([response.statusCode, response.getHeaders()]);
}

function warn(error: unknown): void {
  new Logger('FrameX').warn(`A reply could not be cached: ${messageOf(error)}`);
}
