import { Inject, Injectable, Logger, Optional } from '@nestjs/common';
import { messageOf, suggest } from '#common';
import { Settings } from '#config';
import { Call } from '../call/call.js';
import { failure } from '../errors/failure.js';
import { PluginRuntime } from '../plugin/plugin-runtime.js';
import { type Cluster, CLUSTER } from '../ports/cluster.js';
import { PLUGIN_CHOICES, type PluginChoices } from '../ports/plugin-choices.js';
import type { PluginDescription } from '../registry/api-description.js';
import { ApiRegistry } from '../registry/api-registry.js';
import type { PluginDirectory, PluginInfo, PluginState } from '../services/plugin-directory.js';
import { checkHookPriorities } from './check-hook-priorities.js';
import { describeLiftedHooks } from './describe-lifted-hooks.js';
import { Lifecycle } from './lifecycle.js';

interface Change {
  readonly action: 'enable' | 'disable' | 'restart';
  readonly name: string;
}

const TOPIC = 'directory';

@Injectable()
export class Directory implements PluginDirectory {
  private readonly logger = new Logger('FrameX');
  /** A plugin's changes run one after another. */
  private readonly pending = new Map<string, Promise<unknown>>();

  constructor(
    private readonly registry: ApiRegistry,
    private readonly lifecycle: Lifecycle,
    private readonly settings: Settings,
    @Inject(PLUGIN_CHOICES) private readonly choices: PluginChoices,
    @Optional() @Inject(CLUSTER) private readonly cluster?: Cluster,
  ) {
    cluster?.answer(TOPIC, (change) => this.apply(change as Change));
    lifecycle.attach('directory', {
      prepare: async () => {
        for (const name of await this.disabledNames()) registry.disabled.add(name);
      },
      review: () => {
        for (const name of registry.disabled) this.warnOfLiftedHooks(name);
        this.warnOfUnmanaged(
          lifecycle.hosted.filter(({ description }) => lifecycle.isDisabled(description)),
        );
      },
      announce: () => this.followEarlyChanges(),
      warnings: () =>
        lifecycle.host.role.ingress
          ? checkHookPriorities(registry, settings.values.hookPriorities)
          : [],
      reload: () => this.followChoices(),
    });
  }

  list(): PluginInfo[] {
    const { index, plugins } = this.registry;
    const offered = new Map<string, string[]>(plugins.map(({ name }) => [name, []]));
    for (const api of index.publicApis)
      offered.get(api.description.plugin)?.push(index.nameOf(api));
    return plugins.map((plugin) => {
      const { name, version, description, author, url, requires, optional, imports } = plugin;
      return {
        name,
        version,
        description,
        author,
        url,
        state: this.stateOf(plugin),
        status: this.statusOf(name),
        apis: offered.get(name) ?? [],
        calls: [...requires, ...optional],
        ...(imports && { imports: [...imports] }),
      };
    });
  }

  exists(name: string): boolean {
    return this.registry.plugins.some((plugin) => plugin.name === name);
  }

  requireEnabled(name: string): void {
    const state = this.stateOf(this.find(name));
    if (state === 'disabled') throw failure('PLUGIN_DISABLED', `Plugin "${name}" is disabled`);
    if (state === 'failed') throw failure('PLUGIN_FAILED', `Plugin "${name}" failed to start`);
  }

  async enable(name: string): Promise<void> {
    if (!this.registry.disabled.has(name)) this.find(name);
    if (this.settings.values.disabledPlugins.includes(name)) {
      throw failure(
        'PLUGIN_LOCKED',
        `Plugin "${name}" is in disabled_plugins. Take it out of that setting to enable it.`,
      );
    }
    await this.choices.save(name, false);
    await this.change({ action: 'enable', name });
  }

  async disable(name: string): Promise<void> {
    // Of a plugin whose last worker is gone, only the hooks are known.
    if (!describeLiftedHooks(this.registry, name)) this.find(name);
    await this.choices.save(name, true);
    await this.change({ action: 'disable', name });
  }

  async restart(name: string): Promise<void> {
    if (this.stateOf(this.find(name)) === 'disabled') this.requireEnabled(name);
    await this.change({ action: 'restart', name });
  }

  private find(name: string): PluginDescription {
    const { plugins } = this.registry;
    const plugin = plugins.find((each) => each.name === name);
    if (plugin) return plugin;
    throw failure(
      'PLUGIN_NOT_FOUND',
      `There is no plugin named "${name}".${suggest(
        name,
        plugins.map((each) => each.name),
      )}`,
    );
  }

  private stateOf(plugin: PluginDescription): PluginState {
    const { name } = plugin;
    if (this.lifecycle.isDisabled(plugin)) return 'disabled';
    const runtime = this.lifecycle.runtime(name);
    if (runtime?.hosted) return runtime.status === 'created' ? 'starting' : runtime.status;

    const members =
      this.cluster?.members.filter((member) => Object.hasOwn(member.plugins, name)) ?? [];
    if (members.some((member) => member.state === 'serving' && !member.failed.includes(name)))
      return 'running';
    if (members.some((member) => member.failed.includes(name))) return 'failed';
    return members.some((member) => member.state === 'starting') ? 'starting' : 'stopped';
  }

  /** Of several replicas, the one that reported last. */
  private statusOf(name: string): unknown {
    const elsewhere = this.cluster?.members
      .filter(({ state }) => state !== 'lost')
      .map(({ reports = {} }) => (Object.hasOwn(reports, name) ? reports[name] : undefined));
    const [latest] = [this.lifecycle.runtime(name)?.report, ...(elsewhere ?? [])]
      .filter((report) => report !== undefined)
      .sort((a, b) => b.at - a.at);
    return latest && JSON.parse(latest.json);
  }

  private async disabledNames(): Promise<string[]> {
    return [...this.settings.values.disabledPlugins, ...(await this.choices.load())];
  }

  /** A change during the boot is only noted, and may have come too late for the plugin's turn. */
  private async followEarlyChanges(): Promise<void> {
    for (const { name, status, description } of this.lifecycle.present) {
      const disabled = this.lifecycle.isDisabled(description);
      if (status === 'created' && !disabled) await this.apply({ action: 'enable', name });
      if (status === 'running' && this.registry.disabled.has(name))
        await this.apply({ action: 'disable', name });
    }
  }

  /** `framex plugins disable` changes the stored choices behind a running service's back. */
  private async followChoices(): Promise<void> {
    const wanted = await this.disabledNames();
    const { disabled } = this.registry;
    const changes: Change[] = [
      ...wanted
        .filter((name) => !disabled.has(name))
        .map((name) => ({ action: 'disable' as const, name })),
      ...[...disabled]
        .filter((name) => !wanted.includes(name))
        .map((name) => ({ action: 'enable' as const, name })),
    ];
    await Promise.all(changes.map((change) => this.apply(change)));
  }

  private async change(change: Change): Promise<void> {
    const { shutdownTimeout, startTimeout } = this.settings.values.server;
    const done = (async () => {
      const outcomes = this.cluster
        ? (await this.cluster.ask(TOPIC, change, 2 * shutdownTimeout + startTimeout)).values()
        : [await this.apply(change)];
      const problem = [...outcomes].find((outcome) => typeof outcome === 'string');
      if (problem) throw failure('PLUGIN_FAILED', problem);
    })();
    // A plugin that stops itself cannot wait for the drain: its own call is part of it.
    const isOwn = Call.current()?.places.isInside({ kind: 'plugin', name: change.name });
    if (change.action === 'enable' || !isOwn) await done;
    else done.catch((error: unknown) => this.logger.error(messageOf(error)));
  }

  /** Makes the change in this process. Returns what went wrong, if anything did. */
  private apply(change: Change): Promise<string | null> {
    const outcome = (this.pending.get(change.name) ?? Promise.resolve())
      .then(() => this.transition(change).finally(() => this.publishAppWide(change)))
      .then(
        () => null,
        (error: unknown) => {
          this.logger.error(`Plugin "${change.name}" failed to start: ${messageOf(error)}`);
          return `Plugin "${change.name}" failed to start. The log has the cause.`;
        },
      );
    this.pending.set(change.name, outcome);
    return outcome;
  }

  /** Others must know at once whether a guard of the plugin is at work here. */
  private async publishAppWide({ name }: Change): Promise<void> {
    const { phase, appWide } = this.lifecycle;
    if (phase === 'serving' && appWide.some(({ plugin }) => plugin === name))
      await this.cluster?.publishApis();
  }

  private warnOfLiftedHooks(name: string): void {
    const lifted = this.lifecycle.host.role.ingress && describeLiftedHooks(this.registry, name);
    if (lifted) this.logger.warn(`Plugin "${name}" is disabled. ${lifted}`);
  }

  private warnOfUnmanaged(disabled: PluginRuntime[]): void {
    for (const { name, unmanaged } of disabled.filter((runtime) => runtime.unmanaged.length))
      this.logger.warn(
        `Plugin "${name}" is disabled, but Nest goes on running ${unmanaged.join(', ')}. Have each ask PluginDirectory, or stop it in onStop.`,
      );
  }

  private async transition(change: Change): Promise<void> {
    const { action, name } = change;
    const { lifecycle, registry } = this;
    if (action === 'disable') registry.disabled.add(name);
    if (action === 'enable') registry.disabled.delete(name);
    if (lifecycle.phase !== 'serving') return;

    const family = lifecycle.present.filter(
      ({ description }) => description.name === name || description.extends === name,
    );
    if (action === 'disable') {
      this.warnOfUnmanaged(family);
      this.warnOfLiftedHooks(name);
      await this.publishAppWide(change);
    }
    if (action !== 'enable') {
      const { shutdownTimeout } = this.settings.values.server;
      const refusal = (): Error =>
        failure(
          'PLUGIN_DISABLED',
          `Plugin "${name}" is ${action === 'disable' ? 'disabled' : 'restarting'}`,
        );
      for (const runtime of family.toReversed())
        await runtime.stop({ drain: shutdownTimeout, onStop: shutdownTimeout }, refusal);
    }
    for (const runtime of family) {
      if (runtime.status !== 'running' && !lifecycle.isDisabled(runtime.description))
        await runtime.start();
    }
  }
}
