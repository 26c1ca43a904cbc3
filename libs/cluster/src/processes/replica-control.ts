import { ConflictException } from '@nestjs/common';
import { suggest } from '#common';
import {
  type ApiRegistry,
  type Cluster,
  failure,
  INGRESS,
  type Lifecycle,
  type Replicas,
  type ReplicaSummary,
  serves,
} from '#core';
import type { MissingPlugins } from '../members/missing-plugins.js';
import type { ReplicaSet } from './replica-set.js';
import type { Supervisor } from './supervisor.js';

/** What an operator may ask of an ingress's replicas, and what the ingress does of itself. */
export class ReplicaControl implements Replicas {
  jobCounts?: Replicas['jobCounts'];

  constructor(
    private readonly supervisor: () => Supervisor | undefined,
    private readonly missingPlugins: MissingPlugins,
    private readonly cluster: Cluster,
    private readonly lifecycle: Lifecycle,
  ) {}

  get summaries(): ReplicaSummary[] {
    return this.sets.map(({ members: { plugins }, wanted, restarts }) => ({
      plugins,
      wanted,
      restarts,
    }));
  }

  get missing(): string[] {
    return this.missingPlugins.names;
  }

  forget(plugin: string): Promise<string> {
    return this.missingPlugins.forget(plugin);
  }

  async reload(name: string, tell: (step: string) => void): Promise<string> {
    const set = this.find(name);
    const before = this.lifecycle.host.registry.index;
    const outcome = await set.reload(tell);
    return [outcome, ...this.findNewArguments(set, before), ...this.findOldCode(set)].join('\n');
  }

  async scale(name: string, count: number, tell: (step: string) => void): Promise<string> {
    return this.find(name).scale(count, tell);
  }

  /** Call it every second or so. It asks the cluster nothing unless a group has to know. */
  async observe(): Promise<void> {
    const watchful = this.sets.filter(({ isWatchful }) => isWatchful);
    if (!watchful.length) return;
    const [loads, jobs] = await Promise.all([this.cluster.loads(), this.jobCounts?.()]);
    if (this.lifecycle.phase === 'serving') for (const set of watchful) set.observe(loads, jobs);
  }

  private get sets(): ReplicaSet[] {
    return this.supervisor()?.sets ?? [];
  }

  private find(name: string): ReplicaSet {
    const { lifecycle, sets } = this;
    if (lifecycle.phase !== 'serving')
      throw new ConflictException(`The service is ${lifecycle.phase}.`);
    if (!this.cluster.isConnected)
      throw new ConflictException(
        'The broker cannot be reached, and a new replica needs it. Try again when it is back.',
      );
    const set =
      this.supervisor()?.setOf(name) ??
      sets.find(({ members }) => members.group.name === name.toLowerCase());
    if (set) return set;

    if (name === INGRESS.name || lifecycle.runtime(name)?.hosted)
      throw new ConflictException(
        `"${name}" runs in the ingress itself, and has no replicas. Restart the ingress.`,
      );
    const known = [...lifecycle.host.registry.plugins.map((each) => each.name), ...this.missing];
    if (known.includes(name))
      throw new ConflictException(
        `This ingress does not start plugin "${name}". If workers run it, start new ones, and send SIGTERM to those that should go.`,
      );
    const names = [...known, ...sets.map(({ members }) => members.group.name)];
    throw failure(
      'PLUGIN_NOT_FOUND',
      `There is no plugin or group named "${name}".${suggest(name, names)}`,
    );
  }

  /** No reason to refuse a reload: the callers may have learnt to pass them first. */
  private findNewArguments({ members }: ReplicaSet, before: ApiRegistry['index']): string[] {
    const { index, plugins } = this.lifecycle.host.registry;
    const requiredBy = ({ byName }: typeof index, api: string): string[] =>
      byName
        .get(api)?.[0]
        ?.description.args.flatMap(({ name, required }) => (required ? name : [])) ?? [];
    return plugins.flatMap(({ name, requires, optional }) =>
      (members.plugins.includes(name) ? [] : [...requires, ...optional]).flatMap((api) =>
        requiredBy(index, api)
          .filter(
            (argument) => before.byName.has(api) && !requiredBy(before, api).includes(argument),
          )
          .map(
            (argument) =>
              `Warning: "${api}" now requires "${argument}". Calls from plugin "${name}" fail unless they pass it.`,
          ),
      ),
    );
  }

  /** Where the code of a group's plugins runs, other than in its replicas here. */
  private findOldCode({ members: { plugins } }: ReplicaSet): string[] {
    const { registry } = this.lifecycle.host;
    return plugins.flatMap((name) => {
      const others = this.cluster.members.filter(
        (member) => serves(member, name) && member.supervisor !== this.cluster.id,
      );
      const importers = registry.plugins
        .filter((each) => each.imports?.includes(name) && !plugins.includes(each.name))
        .map((each) => `"${each.name}"`);
      return [
        others.length > 0 &&
          `${others.length} process(es) that this ingress has not started still run plugin "${name}" as before.`,
        importers.length > 0 &&
          `Plugin ${importers.join(', ')} imports the module of "${name}", and keeps its old copy until it is reloaded too.`,
        this.lifecycle.runtime(name)?.isCopy &&
          `The ingress has a copy of plugin "${name}", as may other replicas. Copies keep the old code until the ingress restarts.`,
      ].filter((note) => typeof note === 'string');
    });
  }
}
