import type { Server } from 'node:http';
import type { Express, RequestHandler } from 'express';
import { Inject, Injectable, Logger, type Type } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import type { ExpressAdapter } from '@nestjs/platform-express';
import { BootError } from '#common';
import { Settings } from '#config';
import { type Api, ApiRegistry, Lifecycle, outlineOf, ownerOf, type Role, ROLE } from '#core';
import { BodyReader } from './body/body-reader.js';
import { HostParsers } from './body/host-parsers.js';
import { RELAY_ROUTE } from './controllers/relay.controller.js';
import { ROUTE_KEY } from './controllers/route-key.js';
import { FramexAdapter } from './framex-adapter.js';
import { hasVersions } from './internals/controller-metadata.js';
import { mendUploads } from './internals/mend-uploads.js';
import { deferContinue } from './internals/node-http.js';
import { useFirst } from './internals/use-first.js';
import { watchAdapter } from './internals/watch-adapter.js';
import { whenAdapterIsSet } from './internals/when-adapter-is-set.js';
import { setKeepAlive } from './keep-alive.js';
import { PluginMiddleware } from './middleware/plugin-middleware.js';
import { ApiRouter } from './pipeline/api-router.js';
import { CrossOrigin } from './pipeline/cross-origin.js';
import { Front } from './pipeline/front.js';
import { GlobalGuards } from './pipeline/global-guards.js';
import { Pages } from './pipeline/pages.js';
import { RootPath } from './pipeline/root-path.js';
import { Shortcut } from './pipeline/shortcut.js';
import { Traffic } from './pipeline/traffic.js';
import { Upgrades } from './pipeline/upgrades.js';
import { EnvelopeFilter } from './reply/envelope.filter.js';
import { EnvelopeInterceptor } from './reply/envelope.interceptor.js';
import { HostRoutes } from './routing/host-routes.js';
import { PluginControllers } from './routing/plugin-controllers.js';

/** Puts FrameX into a Nest app's HTTP stack, whichever way the app was made. */
@Injectable()
export class HttpMount {
  private readonly logger = new Logger('FrameX');

  constructor(
    config: ApplicationConfig,
    private readonly modules: ModulesContainer,
    private readonly controllers: PluginControllers,
    private readonly middleware: PluginMiddleware,
    private readonly lifecycle: Lifecycle,
    private readonly registry: ApiRegistry,
    private readonly front: Front,
    private readonly router: ApiRouter,
    private readonly crossOrigin: CrossOrigin,
    private readonly guards: GlobalGuards,
    private readonly bodies: BodyReader,
    private readonly parsers: HostParsers,
    private readonly traffic: Traffic,
    private readonly pages: Pages,
    private readonly hostRoutes: HostRoutes,
    private readonly rootPath: RootPath,
    private readonly upgrades: Upgrades,
    private readonly shortcut: Shortcut,
    private readonly settings: Settings,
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
      warnings: () => (role.ingress ? this.findSharedRoutes() : []),
      announce: () => role.ingress && this.logApis(),
    });

    whenAdapterIsSet(adapterHost, () => this.install(adapterHost.httpAdapter));
  }

  private install(adapter: ExpressAdapter): void {
    if (adapter.getType() !== 'express')
      throw new BootError(
        `FrameX runs on Express, but this app uses ${adapter.getType()}. Create it with FramexFactory or ExpressAdapter.`,
      );
    const { front, router, parsers, pages } = this;
    front.ownsPort = adapter instanceof FramexAdapter;
    if (front.ownsPort) this.traffic.server = () => adapter.getHttpServer();

    const { trustProxy, keepAliveTimeout } = this.settings.values.server;
    if (trustProxy !== undefined) adapter.set('trust proxy', trustProxy);

    // First, also in an Express instance that came with routes of its own: rules cover those too.
    const first = [front.handle, router.begin];
    useFirst(adapter, this.rootPath.path ? [this.rootPath.handle, ...first] : first);

    const idle: unknown[] = [...first, this.rootPath.handle];
    const use = (...ours: RequestHandler[]): void => {
      idle.push(...ours);
      adapter.use(...ours);
    };
    let afterMiddleware: (() => void) | undefined;
    const start = watchAdapter(adapter, {
      init: () => {
        const [server, app] = [adapter.getHttpServer() as Server, adapter.getInstance<Express>()];
        setKeepAlive(server, keepAliveTimeout, front.ownsPort);
        deferContinue(server, app);
        this.upgrades.install(server, app);
        this.controllers.locate();
        mendUploads(this.modules);
        afterMiddleware = this.middleware.install(adapter);
      },
      cors: (middleware) => (this.crossOrigin.hostCors = middleware),
      beforeBodyParsers: () => use(this.bodies.limitUpload, pages.at('probe')),
      hostParser: (parser) => parsers.standInFor(parser),
      beforeDefaultParsers: () => use(pages.at('docs'), parsers.readRest),
      defaultParser: (parser) => {
        const standIn = parsers.standInForDefault(parser);
        idle.push(standIn);
        return standIn;
      },
      beforeControllers() {
        afterMiddleware?.();
        use(pages.at('endpoint'), router.route);
      },
      beforeNotFound: () => {
        this.controllers.publish();
        adapter.use(router.fallback(front.ownsPort));
      },
      route: (method, path, handler) => {
        const key = Reflect.getMetadata(ROUTE_KEY, handler) as string | undefined;
        const route = { method, path, after: this.hostRoutes.own.length };
        if (key === RELAY_ROUTE) this.guards.pipeline = handler;
        else if (key) router.handlers.set(key, handler);
        else if (!this.controllers.take(route, handler)) this.hostRoutes.add(route);
        return key !== undefined;
      },
    });
    const announce = (): void => {
      if (adapter instanceof FramexAdapter && router.handlers.size)
        this.shortcut.survey(adapter, idle);
    };
    this.lifecycle.attach('http', { start, announce });
  }

  private checkClashes(): void {
    const taken = new Map([
      ...this.pages.paths.map((path) => [`GET ${path}`, 'FrameX itself'] as const),
      ...this.hostRoutes.all.map(
        (route) => [`${route.method} ${outlineOf(route.template)}`, controllerOf(route)] as const,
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

  /** Nest tells such routes apart by a header or a host, which the registry does not know of. */
  private findSharedRoutes(): string[] {
    // A preview does not run the entry file, which says where versions go in a path.
    const controllers = [...this.modules.values()].flatMap((each) => [...each.controllers.keys()]);
    if (this.role.previews && (controllers as Type[]).some(hasVersions)) return [];
    const owners = new Map<string, Set<string>>();
    for (const route of this.hostRoutes.all) {
      const key = `${route.method} ${outlineOf(route.template)}`;
      owners.set(key, (owners.get(key) ?? new Set<string>()).add(controllerOf(route)));
    }
    return [...owners]
      .filter(([, names]) => names.size > 1)
      .map(
        ([key, names]) =>
          `${key} is a route of ${[...names].join(' and of ')}. FrameX takes all its requests for those of one, when it disables a plugin or picks a replica. Move them into one plugin.`,
      );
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

function controllerOf({ mount }: { mount?: Api }): string {
  return `a controller of ${mount ? `plugin "${ownerOf(mount.description)}"` : 'the app'}`;
}
