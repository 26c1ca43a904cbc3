import { setTimeout as sleep } from 'node:timers/promises';
import {
  Inject,
  Injectable,
  Logger,
  type OnApplicationBootstrap,
  type OnModuleDestroy,
} from '@nestjs/common';
import { BootError, messageOf } from '#common';
import { foldKey, type FramexSettings, Settings } from '#config';
import type { Call } from '../call/call.js';
import { Dispatcher } from '../call/dispatcher.js';
import { failure } from '../errors/failure.js';
import type { AppWidePart } from '../plugin/app-wide-part.js';
import type { PluginRuntime, RuntimeHost } from '../plugin/plugin-runtime.js';
import { type Role, ROLE } from '../ports/role.js';
import type { PluginDescription } from '../registry/api-description.js';
import { ApiRegistry } from '../registry/api-registry.js';
import { checkGroups } from './check-groups.js';
import { checkRegistry } from './check-registry.js';
import { checkNearNames, checkSettingNames } from './check-setting-names.js';
import { drainSecondsOf } from './drain-seconds-of.js';
import { type Feature, FEATURE_ORDER, type FeatureName } from './feature.js';
import { findUnapplied } from './find-unapplied.js';
import { reloadSettings } from './reload-settings.js';
import { startOrder } from './start-order.js';

/** Starts and stops the plugins of one app. */
@Injectable()
export class Lifecycle implements OnApplicationBootstrap, OnModuleDestroy {
  phase: 'starting' | 'serving' | 'draining' | 'stopped' = 'starting';
  /** Why this process must stop, if one of its jobs may be the cause. `call` is where it happened, if that is known. */
  breakdown?: { readonly reason: string; readonly call?: Call };
  /** Plugins that this app runs in other processes, whose declarations it checks as its own. */
  readonly supervised = new Set<string>();
  /** In a cluster: what this process has that acts on the whole app. */
  appWide: readonly AppWidePart[] = [];
  /** What each plugin needs of the app, as one dependency: Nest's injector takes its time over each. */
  readonly host: RuntimeHost;
  private readonly logger = new Logger('FrameX');
  private readonly runtimes = new Map<string, PluginRuntime>();
  private readonly attached = new Map<FeatureName, Feature[]>(
    FEATURE_ORDER.map((name) => [name, []]),
  );
  /** The plugins whose turn to start has come, in that order. */
  private readonly order = new Set<PluginRuntime>();
  private inOnStart = false;
  private preparing?: Promise<void>;
  private readonly checking = new Map<PluginRuntime, Promise<boolean>>();
  private leaving?: Promise<void>;
  private stopping?: Promise<void>;

  constructor(
    private readonly registry: ApiRegistry,
    private readonly settings: Settings,
    @Inject(ROLE) private readonly role: Role,
    dispatcher: Dispatcher,
  ) {
    this.host = { settings, registry, dispatcher, role, shutdown: () => this.onModuleDestroy() };
  }

  /** It is about to drain, and serves on so that a balancer has time to notice. */
  get isLeaving(): boolean {
    return this.leaving !== undefined;
  }

  get all(): PluginRuntime[] {
    return [...this.runtimes.values()];
  }

  get hosted(): PluginRuntime[] {
    return this.all.filter((runtime) => runtime.hosted);
  }

  /** The plugins that start in this process: those that it hosts, and the copies. */
  get present(): PluginRuntime[] {
    return this.all.filter(({ hosted, isCopy }) => hosted || isCopy);
  }

  runtime(name: string): PluginRuntime | undefined {
    return this.runtimes.get(foldKey(name));
  }

  add(runtime: PluginRuntime): PluginRuntime {
    const other = this.runtime(runtime.name);
    if (other) {
      const [first, second] = [other, runtime].map(
        ({ definition }) => `${definition.type.name} (${definition.metadata.file})`,
      );
      throw new BootError(
        `Two plugins are named "${runtime.name}": ${first} and ${second}. Rename one, or add it only once: in code, or in load_plugins.`,
      );
    }
    this.runtimes.set(foldKey(runtime.name), runtime);
    return runtime;
  }

  attach(name: FeatureName, feature: Feature): void {
    this.attached.get(name)?.push(feature);
  }

  isDisabled({ name, extends: base = name }: PluginDescription): boolean {
    return this.registry.disabled.has(name) || this.registry.disabled.has(base);
  }

  async onApplicationBootstrap(): Promise<void> {
    try {
      await this.prepare();
      this.check();
      await this.each('beforeStart');
      for (const feature of this.features)
        for await (const names of feature.turns?.() ?? [])
          await this.startPlugins(this.hosted, names);
      await this.startPlugins(this.hosted, startOrder(this.registry));
      // Copies come last, since what their `onStart` calls may be a plugin of this very process.
      await this.startPlugins(this.present, [
        ...startOrder(this.registry),
        ...this.all.map(({ name }) => name),
      ]);
      this.checkNotStopping();
      await this.each('start');
      await this.each('review');
      this.checkNotStopping();
      this.phase = 'serving';
      await this.each('announce');
    } catch (error) {
      await this.shutdown();
      throw error;
    }
  }

  onModuleDestroy(): Promise<void> {
    return this.leave()?.then(() => this.shutdown()) ?? this.shutdown();
  }

  /** Fails `/ready` for `server.shutdown_delay`, and serves all else. */
  leave(): Promise<void> | undefined {
    const { shutdownDelay } = this.settings.values.server;
    if (!shutdownDelay || !this.role.ingress || this.phase !== 'serving') return undefined;
    if (!this.leaving) this.logger.log(`Serving for ${shutdownDelay} s more, while /ready fails.`);
    return (this.leaving ??= sleep(shutdownDelay * 1000));
  }

  /** Completes the registry, and starts nothing. */
  prepare(): Promise<void> {
    return (this.preparing ??= this.each('prepare'));
  }

  /** All of a boot that starts nothing. */
  async rehearse(): Promise<void> {
    await this.prepare();
    this.check();
    await this.each('review');
  }

  /** Throws if the plugins do not fit together, and logs what only looks wrong. */
  private check(): void {
    const scoped = this.all.find((runtime) => !runtime.instances);
    if (scoped) {
      throw new BootError(
        `Plugin "${scoped.name}" injects a request-scoped provider, or has a guard, pipe or interceptor that does, but a call by name has no request. Use it in a controller, or in a global one such as APP_GUARD.`,
      );
    }

    const warnings = checkRegistry(this.registry, (name) => this.supervised.has(name));
    checkGroups(this.settings.values, this.registry.plugins);
    if (this.role.ingress) checkNearNames(this.registry, this.settings);
    if (this.role.ingress)
      warnings.push(
        ...this.settings.warnings,
        ...checkSettingNames(this.registry, this.settings, this.all),
      );
    // A replica's ingress has said all that already, but has not constructed the plugin.
    if (this.role.replicaOf !== undefined) warnings.length = 0;
    warnings.push(...this.features.flatMap((feature) => feature.warnings?.() ?? []));
    for (const warning of warnings) this.logger.warn(warning);
  }

  /** By plugin of this process. Probes that overlap share one check. */
  async health(among = this.hosted): Promise<Record<string, boolean>> {
    const check = async (runtime: PluginRuntime): Promise<[string, boolean]> => {
      const checking =
        this.checking.get(runtime) ??
        runtime.isHealthy().finally(() => this.checking.delete(runtime));
      this.checking.set(runtime, checking);
      return [runtime.name, await checking];
    };
    return Object.fromEntries(await Promise.all(among.map(check)));
  }

  /** Whether a plugin's health counts for `/ready`. */
  isVital(plugin: string): boolean {
    const { readyIgnores = [] } = this.settings.values.server;
    return !readyIgnores.some((name) => foldKey(name) === foldKey(plugin));
  }

  /** Why the service is not ready. */
  async problems(): Promise<string[]> {
    if (this.phase !== 'serving') return [`the service is ${this.phase}`];
    if (this.isLeaving) return ['the service is about to stop'];
    const checks = await this.health(this.hosted.filter(({ name }) => this.isVital(name)));
    const unhealthy = Object.entries(checks).filter(([, healthy]) => !healthy);
    const others = await Promise.all(
      this.features.map(async (feature) => (await feature.problems?.()) ?? []),
    );
    return [
      ...new Set([
        ...unhealthy.map(([name]) => `plugin "${name}" failed its health check`),
        ...others.flat(),
      ]),
    ];
  }

  async reload(): Promise<void> {
    const now = await reloadSettings(this.present, this.settings, this.logger);
    const warnings = now ? findUnapplied(this.settings.values, now.values, this.role) : [];
    if (now && this.role.ingress) warnings.push(...checkSettingNames(this.registry, now, this.all));
    for (const warning of warnings) this.logger.warn(warning);
    await this.attempt('reload', this.features, now?.values);
  }

  shutdown(seconds = this.settings.values.server.shutdownTimeout): Promise<void> {
    return (this.stopping ??= this.drainAndStop(seconds));
  }

  private get features(): Feature[] {
    return [...this.attached.values()].flat();
  }

  private checkNotStopping(): void {
    if (this.stopping) throw new BootError('The service was stopped while it was starting.');
  }

  private async startPlugins(among: PluginRuntime[], names: string[]): Promise<void> {
    for (const runtime of names.flatMap((name) => this.runtime(name) ?? [])) {
      if (!among.includes(runtime) || this.order.has(runtime)) continue;
      this.order.add(runtime);
      if (this.isDisabled(runtime.description)) continue;
      this.checkNotStopping();
      try {
        this.inOnStart = true;
        await runtime.start().finally(() => (this.inOnStart = false));
      } catch (error) {
        const problem = `Plugin "${runtime.name}" failed to start: ${messageOf(error)}`;
        if (this.settings.values.server.onPluginFailure === 'fail') {
          throw new BootError(
            `${problem}\nFix it, or set server.on_plugin_failure = "continue" to run without it.`,
          );
        }
        this.logger.error(`${problem}\nIts APIs answer 503.`);
      }
    }
  }

  private async drainAndStop(shutdownTimeout: number): Promise<void> {
    const began = Date.now();
    const deadline = began + drainSecondsOf(shutdownTimeout) * 1000;
    const busy = (): boolean =>
      this.inOnStart ||
      this.features.some((feature) => feature.busy?.()) ||
      this.hosted.some((runtime) => runtime.activeCalls.length);

    this.phase = 'draining';
    await this.attempt('stopTakingWork', this.features);
    while (busy() && Date.now() < deadline) await sleep(10);
    await this.attempt('abortWork', this.features);
    await this.attempt('stopChildren', this.features);
    // The hooks share what is left, and always get a second among them.
    const stopBy = Math.max(began + shutdownTimeout * 1000, Date.now() + 1000);
    for (const runtime of [...new Set([...this.order, ...this.present])].reverse()) {
      const onStop = Math.max(stopBy - Date.now(), 10) / 1000;
      await runtime.stop({ drain: 0, onStop }, () =>
        failure('SHUTTING_DOWN', 'The service is shutting down'),
      );
    }
    await this.attempt('stop', this.features.toReversed());
    this.phase = 'stopped';
  }

  private async each(
    step: 'prepare' | 'beforeStart' | 'start' | 'review' | 'announce',
  ): Promise<void> {
    for (const feature of this.features) await feature[step]?.();
  }

  /** One feature's failure must not keep the others from their turn. */
  private async attempt(
    step: 'reload' | 'stopTakingWork' | 'abortWork' | 'stopChildren' | 'stop',
    features: Feature[],
    settings?: FramexSettings,
  ): Promise<void> {
    for (const feature of features) {
      try {
        await feature[step]?.(settings);
      } catch (error) {
        this.logger.error(`Could not ${step}: ${messageOf(error)}`);
      }
    }
  }
}
