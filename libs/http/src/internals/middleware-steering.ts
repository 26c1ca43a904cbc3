import { type MiddlewareConsumer, RequestMethod } from '@nestjs/common';
import type { ExpressAdapter } from '@nestjs/platform-express';
import type { Request, RequestHandler } from 'express';
import { assume } from '#common';
import { replaceMethod } from './replace-method.js';

/** The parameters to run middleware with, `false` to skip it, or nothing to leave it to Nest's paths. */
export type Decide = (request: Request) => Request['params'] | false | undefined;

// Deep, and with a parameter, so that Nest never takes one for a duplicate of a real route.
const MARKER = /\/framex-(start|end)-(\d+)\/a\/b\/c\/d\/e\/f\/:marker/;
const marker = (kind: 'start' | 'end', id: number): { path: string; method: RequestMethod } => ({
  path: `/framex-${kind}-${id}/a/b/c/d/e/f/:marker`,
  method: RequestMethod.ALL,
});

/**
 * Runs a module's middleware by a test of ours, beside its paths. Nest still constructs it, and
 * mounts it in its turn: first at a marker, where we put the test, then at its own paths.
 */
export class MiddlewareSteering {
  private readonly decisions: Decide[] = [];
  private readonly unseen = new Set<string>();
  /** Of the middleware that Nest is mounting: whether our test has settled a request. */
  private current?: { decide: Decide; path: string; settled: WeakSet<Request> };

  constructor(adapter: ExpressAdapter) {
    const createFactory = adapter.createMiddlewareFactory.bind(adapter);
    replaceMethod(adapter, 'createMiddlewareFactory', (method: RequestMethod) => {
      const mount = createFactory(method);
      return (path: string, handler: RequestHandler) => this.mount(path, handler, mount, adapter);
    });
  }

  apply(
    consumer: MiddlewareConsumer,
    middleware: Parameters<MiddlewareConsumer['apply']>,
    excluded: string[],
    targets: string[],
    decide: Decide,
  ): void {
    if (!middleware.flat().some(Boolean)) return;
    const id = this.decisions.push(decide) - 1;
    this.unseen.add(`start ${id}`).add(`end ${id}`);
    consumer
      .apply(...middleware)
      .exclude(...excluded)
      .forRoutes(marker('start', id), ...targets);
    consumer.apply(() => undefined).forRoutes(marker('end', id));
  }

  /** Call it once Nest has mounted all middleware. */
  check(): void {
    assume(
      !this.unseen.size,
      '@nestjs/core',
      "it mounts a module's middleware through createMiddlewareFactory",
    );
  }

  private mount(
    path: string,
    handler: RequestHandler,
    mount: (path: string, handler: RequestHandler) => unknown,
    adapter: ExpressAdapter,
  ): void {
    const [, kind, id] = MARKER.exec(path) ?? [];
    this.unseen.delete(`${kind} ${id}`);
    if (kind === 'end') return void (this.current = undefined);
    if (kind === 'start')
      this.current ??= {
        decide: this.decisions[Number(id)] as Decide,
        path,
        settled: new WeakSet(),
      };
    if (!this.current) return void mount(path, handler);

    const { decide, settled } = this.current;
    if (!kind)
      return void mount(path, (request, response, next) =>
        settled.has(request) ? next() : handler(request, response, next),
      );
    // Under a default version, Nest mounts each middleware at the marker twice.
    if (path !== this.current.path) return;
    const steered: RequestHandler = (request, response, next) => {
      const params = decide(request);
      if (params !== undefined) settled.add(request);
      if (!params) return next();
      request.params = params;
      return handler(request, response, next);
    };
    adapter.use(steered);
  }
}
