import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';
import { BootError } from '#common';
import { type FramexSettings } from '#config';
import {
  type AccessGate,
  type ApiRegistry,
  DOCS_PATHS,
  type HttpSurface,
  internalApi,
  type PluginRuntime,
  resolveLimits,
  type Role,
  Unit,
  UPSTREAM_STATES_API,
} from '#core';
import { PathRules } from '#paths';
import { isOnDisk } from './document/fetch-document.js';
import { FUNCTIONS_PATH } from './functions/function-ids.js';
import { proxiedFunction } from './functions/proxied-function.js';
import { type ProxySettings, upstreamsOf } from './proxy-config.js';
import { RelayGuard } from './relay-guard.js';
import { Upstream } from './upstream.js';

/** How long the boot waits for documents. A slower upstream mounts when it has answered. */
const BOOT_WAIT_MS = 3000;

interface Host {
  readonly settings: FramexSettings;
  readonly runtime: PluginRuntime;
  readonly registry: ApiRegistry;
  readonly role: Role;
  readonly surface: HttpSurface;
  readonly gate?: AccessGate;
}

/** All the upstreams of the proxy, and what is said about them in the log. */
export class Upstreams {
  private readonly logger = new Logger('proxy');
  private readonly upstreams: Upstream[];
  private readonly keys: PathRules<string[]>;
  private readonly guard: RelayGuard;
  private readonly said = new Set<string>();

  constructor(
    config: ProxySettings,
    private readonly host: Host,
  ) {
    const { settings, runtime, registry } = host;
    const unit = new Unit(
      'proxy.ProxyPlugin',
      resolveLimits(settings, 'proxy', 'proxy.ProxyPlugin', config.ingressConfig),
    );
    runtime.units.push(unit);
    this.keys = new PathRules(Object.entries(config.auth.rules));
    const warn = (text: string): void => this.warnOnce(text);
    this.guard = new RelayGuard(registry, settings, warn, host.gate);
    const shared = {
      config,
      settings,
      registry,
      unit,
      keys: this.keys,
      guard: this.guard,
      warn,
    };
    this.upstreams = upstreamsOf(config).map(
      (upstream, rank) => new Upstream(upstream, rank, shared, () => this.review()),
    );
    const isBare = ({
      settings: { enable, disable, prefix, expose, document },
    }: Upstream): boolean => !enable && !disable.length && !prefix && expose && !document;
    if (!config.whiteList && host.role.ingress && this.upstreams.some(isBare))
      this.warnOnce(
        'proxy_urls has no white_list, so every operation is mounted, where Python FrameX mounts none. If that is meant, set white_list = ["/*"].',
      );
  }

  async start(): Promise<void> {
    const { registry, role } = this.host;
    const { upstreams } = this;
    const states = internalApi(
      { id: UPSTREAM_STATES_API, plugin: 'proxy' },
      { origin: 'upstream', handle: () => upstreams.map((upstream) => upstream.state) },
    );
    const functions = upstreams.flatMap((upstream) =>
      upstream.settings.functions.map((name) => proxiedFunction(name, upstream)),
    );
    registry.set({
      key: 'proxy:framework',
      origin: 'upstream',
      owner: 'the proxy',
      apis: [states, ...functions],
    });
    if (upstreams.length)
      registry.suppliers.push({
        name: 'upstream',
        couldSupply: (name) => /^([A-Z]+ )?\//.test(name),
      });

    this.offerWebSockets();

    const first = Promise.all(upstreams.map((upstream) => upstream.refresh()));
    // A command that prints the registry would rather wait than leave an upstream out.
    await (role.transient
      ? first
      : Promise.race([first, sleep(BOOT_WAIT_MS, undefined, { ref: false })]));
    for (const upstream of upstreams) {
      const { url, healthy, problem } = upstream.state;
      if (isOnDisk(upstream.settings.document) && !healthy)
        throw new BootError(`Upstream ${url}: ${problem}.`);
      upstream.noteIfLate();
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.upstreams.map((upstream) => upstream.stop()));
  }

  private offerWebSockets(): void {
    const { runtime, surface, role } = this.host;
    const offering = this.upstreams.filter(
      ({ settings }) => settings.expose && settings.websocketPaths.length,
    );
    if (!offering.length || !role.ingress) return;
    // A connection may last for days, so it takes no place and has no deadline.
    const unit = new Unit('proxy.WebSockets', {});
    runtime.units.push(unit);
    for (const upstream of offering) {
      const { url } = upstream.settings;
      const routes = upstream.webSockets(unit);
      surface.addWebSockets(routes);
      this.guard.reviewKeyed(
        url,
        routes.patterns.filter((pattern) => upstream.sendsKey(pattern)),
      );
    }
  }

  private review(): void {
    const { registry, surface, role } = this.host;
    const { clashes, routes } = registry.index;
    for (const { claim, winner, loser } of clashes.filter(
      (clash) => clash.loser.api.origin === 'upstream',
    )) {
      this.warnOnce(
        `${claim} of ${loser.source.owner} is not mounted: ${winner.source.owner} has it.`,
      );
    }
    if (!role.ingress) return;

    if (this.upstreams.every(({ paths }) => paths)) {
      const paths = this.upstreams.flatMap((upstream) => [
        ...(upstream.paths ?? []),
        ...upstream.settings.websocketPaths,
        upstream.settings.docsPath ??
          URL.parse(upstream.settings.document ?? '')?.pathname ??
          '/openapi.json',
      ]);
      for (const pattern of this.keys.unused([...paths, DOCS_PATHS.document, FUNCTIONS_PATH])) {
        this.warnOnce(
          `"${pattern}" in plugins.proxy.auth.rules matches no path of an upstream. Write the upstream's own path, with no prefix.`,
        );
      }
    }
    for (const upstream of this.upstreams) {
      const own = routes.filter(({ api }) => api.description.upstream === upstream.settings.url);
      for (const { method, path } of own.filter((route) =>
        surface.reserves(route.method, route.path),
      )) {
        this.warnOnce(
          `${method} ${path} of upstream ${upstream.settings.url} is not mounted: this service has it.`,
        );
      }
      const served = own.filter(({ method, path }) => !surface.reserves(method, path));
      for (const { api } of served) this.guard.reviewHooks(api.description);
      const keyed = served.map(({ path }) => path).filter((path) => upstream.sendsKey(path));
      this.guard.reviewKeyed(upstream.settings.url, keyed);
    }
  }

  private warnOnce(text: string): void {
    if (!this.said.has(text)) this.logger.warn(text);
    this.said.add(text);
  }
}
