import { Inject, Injectable, Logger } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import type { ExpressAdapter } from '@nestjs/platform-express';
import { BootError } from '#config';
import { ApiRegistry, Lifecycle, outlineOf, type Role, ROLE } from '#core';
import { ROUTE_KEY } from './controllers/route-key.js';
import { FramexAdapter } from './framex-adapter.js';
import { excludeFromPrefix } from './internals/exclude-from-prefix.js';
import { useFirst } from './internals/use-first.js';
import { watchAdapter } from './internals/watch-adapter.js';
import { ApiRouter } from './pipeline/api-router.js';
import { Front } from './pipeline/front.js';
import { Pages } from './pipeline/pages.js';
import { Traffic } from './pipeline/traffic.js';
import { EnvelopeFilter } from './reply/envelope.filter.js';
import { EnvelopeInterceptor } from './reply/envelope.interceptor.js';
import { HostRoutes } from './routing/host-routes.js';

/** Puts FrameX into a Nest app's HTTP stack, whichever way the app was made. */
@Injectable()
export class HttpMount {
  private readonly logger = new Logger('FrameX');

  constructor(
    private readonly config: ApplicationConfig,
    private readonly lifecycle: Lifecycle,
    private readonly registry: ApiRegistry,
    private readonly front: Front,
    private readonly router: ApiRouter,
    private readonly traffic: Traffic,
    private readonly pages: Pages,
    private readonly hostRoutes: HostRoutes,
    adapterHost: HttpAdapterHost<ExpressAdapter>,
    interceptor: EnvelopeInterceptor,
    filter: EnvelopeFilter,
    @Inject(ROLE) private readonly role: Role,
  ) {
    // Added before the app's own, which makes them its outermost interceptor and its last filter.
    config.addGlobalInterceptor(interceptor);
    config.addGlobalFilter(filter);
    lifecycle.attach('http', {
      prepare: () => this.checkClashes(),
      announce: () => role.ingress && this.logApis(),
    });

    // A testing module gets its adapter later, and an application context never.
    const install = (): void =>
      (adapterHost.httpAdapter as ExpressAdapter | null)
        ? this.install(adapterHost.httpAdapter)
        : undefined;
    if (adapterHost.httpAdapter as ExpressAdapter | null) install();
    else adapterHost.init$.subscribe(install);
  }

  private install(adapter: ExpressAdapter): void {
    if (adapter.getType() !== 'express')
      throw new BootError(
        `FrameX runs on Express, but this app uses ${adapter.getType()}. Create it with FramexFactory or ExpressAdapter.`,
      );
    const { front, router } = this;
    front.ownsPort = adapter instanceof FramexAdapter;
    if (front.ownsPort) this.traffic.server = () => adapter.getHttpServer();

    // First, also in an Express instance that came with routes of its own: rules cover those too.
    const first = this.role.supervises ? [front.handle, router.relayToReplica] : [front.handle];
    useFirst(adapter, first);

    let afterMiddleware: (() => void) | undefined;
    const start = watchAdapter(adapter, {
      init: () => (afterMiddleware = excludeFromPrefix(this.config, this.lifecycle.all)),
      cors: (middleware) => (front.hostCors = middleware),
      beforeBodyParsers: () => void adapter.use(router.relay),
      beforeControllers() {
        afterMiddleware?.();
        adapter.use(router.route);
      },
      beforeNotFound: () => void adapter.use(router.fallback(front.ownsPort)),
      route: (method, path, handler) => {
        const key = Reflect.getMetadata(ROUTE_KEY, handler) as string | undefined;
        if (key) router.handlers.set(key, handler);
        else this.hostRoutes.add(method, path);
        return key !== undefined;
      },
    });
    this.lifecycle.attach('http', { start });
  }

  private checkClashes(): void {
    const taken = new Map([
      ...this.pages.paths.map((path) => [`GET ${path}`, 'FrameX itself'] as const),
      ...this.hostRoutes.all.map(
        ({ method, template }) =>
          [`${method} ${outlineOf(template)}`, 'a controller of the app'] as const,
      ),
    ]);
    for (const { method, path, source } of this.registry.index.routes) {
      const other = source.origin === 'local' && taken.get(`${method} ${outlineOf(path)}`);
      if (other)
        throw new BootError(
          `${method} ${path} is declared by both ${source.owner} and ${other}. Change the path or the method of one.`,
        );
    }
  }

  private logApis(): void {
    const { index } = this.registry;
    const served = new Set(index.publicApis);
    for (const { owner, apis } of index.sources.filter(({ origin }) => origin !== 'mock')) {
      for (const { description } of apis.filter((api) => served.has(api))) {
        const { route, name } = description;
        const names = [
          route && `${route.methods.join(',')} ${route.path}`,
          name && `FUNC ${name}`,
        ].filter(Boolean);
        this.logger.log(`${names.join(' and ')} (${owner})`);
      }
    }
  }
}
