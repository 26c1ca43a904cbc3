import { Injectable } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import type { Request, Response } from 'express';
import { isThenable } from '#common';
import { type ApiDescription, GUARDS_REWRITES } from '#core';
import { bodyKindOf } from '../body/body-kind.js';
import { BodyReader } from '../body/body-reader.js';
import { ApiInvoker } from '../controllers/api-invoker.js';
import { PLAIN_STATUS } from '../controllers/route-key.js';
import type { RouteMatch } from '../exchange.js';
import type { FramexAdapter } from '../framex-adapter.js';
import { holdsOnlyKnown } from '../internals/holds-only-known.js';
import { isInstrumented } from '../internals/is-instrumented.js';
import { layersOf } from '../internals/use-first.js';
import { EnvelopeFilter } from '../reply/envelope.filter.js';
import { EnvelopeInterceptor } from '../reply/envelope.interceptor.js';
import { FailureReplier } from '../reply/failure-replier.js';
import { ApiRouter } from './api-router.js';

function isOurs(enhancer: unknown): boolean {
  return (
    enhancer instanceof EnvelopeInterceptor ||
    enhancer instanceof EnvelopeFilter ||
    GUARDS_REWRITES in Object(enhancer)
  );
}

/** Takes a request straight to its API, where Express's router and Nest's pipeline would run nothing of the user's. */
@Injectable()
export class Shortcut {
  private readonly statuses = new Map<string, number | undefined>();
  private hasNoMiddleware = (): boolean => false;
  private isOpen = (): boolean => false;

  constructor(
    private readonly config: ApplicationConfig,
    private readonly router: ApiRouter,
    private readonly bodies: BodyReader,
    private readonly invoker: ApiInvoker,
    private readonly envelope: EnvelopeInterceptor,
    private readonly replier: FailureReplier,
  ) {}

  /** Call it once Nest has mounted all. `idle` is the middleware that an API's request can do without. */
  survey(adapter: FramexAdapter, idle: unknown[]): void {
    const { config, router } = this;
    const layers = layersOf(adapter);
    const { length } = layers;
    const ahead = layers.slice(
      0,
      layers.findIndex(({ handle }) => handle === router.route),
    );
    // The stock layer runs the adapter's hooks, and those are among its fields.
    const harmless = [...idle, ...adapter.stockLayers];
    if (isInstrumented() || !ahead.every(({ handle }) => harmless.includes(handle))) return;
    for (const [key, handler] of router.handlers)
      this.statuses.set(key, Reflect.getMetadata(PLAIN_STATUS, handler) as number | undefined);
    const ours: unknown[] = Object.values(config).flat().filter(isOurs);
    const isKnown = (item: unknown): boolean => ours.includes(item);
    this.hasNoMiddleware = () => layers.length === length && holdsOnlyKnown(adapter, isKnown);
    this.isOpen = () => this.hasNoMiddleware() && holdsOnlyKnown(config, isKnown);
  }

  /** Returns false if the request must go the full way. */
  take(match: RouteMatch, request: Request, response: Response): boolean {
    const { origin } = match.api;
    // Another process runs the guards itself.
    if (match.api.relay && (origin === 'cluster' ? this.hasNoMiddleware() : this.isOpen())) {
      this.router.relay(request, response);
      return true;
    }
    const status = origin === 'local' && this.statuses.get(match.key);
    const kind = status && this.isOpen() && bodyKindOf(request);
    if (!status || (kind !== 'none' && kind !== 'json')) return false;
    const enter = (): void => {
      if (this.router.enter(match, request, response))
        this.answer(match.api.description, response.status(status));
    };
    if (kind === 'json') this.bodies.read(request, response, enter);
    else enter();
    return true;
  }

  private answer(description: ApiDescription, response: Response): void {
    const reply = (result: unknown): Promise<void> | void =>
      this.envelope.reply(response, description, result);
    const fail = (error: unknown): void => this.replier.send(response, error);
    try {
      const result = this.invoker.invoke(response);
      const replying = isThenable(result) ? Promise.resolve(result).then(reply) : reply(result);
      if (replying) replying.catch(fail);
    } catch (error) {
      fail(error);
    }
  }
}
