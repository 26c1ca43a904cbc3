import { hostname } from 'node:os';
import { waitAtMost } from '#common';
import type { SettingRow } from '#config';
import {
  type ApiRegistry,
  type Cluster,
  dependenciesOf,
  type Dispatcher,
  FRAMEX_VERSION,
  type JobCounts,
  type Jobs,
  type MemberLoad,
  type PluginDirectory,
  serves,
  traitsOf,
  UPSTREAM_STATES_API,
  type UpstreamState,
} from '#core';
import { type CallHistory, newest, type Overview } from './call-history.js';
import { callTree } from './call-tree.js';
import { ClusterCounts } from './cluster-counts.js';
import { declaredLinks } from './declared-links.js';
import {
  addSnapshots,
  BUCKETS,
  emptyMetrics,
  labelOf,
  type Metrics,
  type Snapshot,
} from './metrics.js';
import { CALLS_TOPIC, METRICS_TOPIC, OVERVIEW_TOPIC, SETTINGS_TOPIC } from './topics.js';

/** By plugin, with secrets masked before they leave their process. */
export type PluginSettings = Record<string, SettingRow[] | undefined>;

export interface Measures {
  readonly totals: Snapshot;
  /** By member. */
  readonly loads: ReadonlyMap<string, MemberLoad>;
  /** The members that did not answer in time. */
  readonly silent: string[];
}

export interface ViewParts {
  readonly registry: ApiRegistry;
  readonly dispatcher: Dispatcher;
  readonly directory: PluginDirectory;
  readonly jobs: Jobs;
  readonly metrics: Metrics;
  readonly history: CallHistory;
  readonly cluster?: Cluster | null;
  readonly ownSettings: () => PluginSettings;
}

const MAX_FAILURES = 20;

/** A database that is away must not hold up the page that shows what is wrong. */
async function promptly<T>(work: Promise<T>): Promise<T | undefined> {
  let result: T | undefined;
  await waitAtMost(
    2000,
    work.then((value) => (result = value)),
  );
  return result;
}

/** The whole service as the dashboard and Prometheus see it. */
export class ServiceView {
  readonly counts = new ClusterCounts();

  constructor(private readonly parts: ViewParts) {}

  get cluster(): Cluster | undefined {
    return this.parts.cluster ?? undefined;
  }

  get registry(): ApiRegistry {
    return this.parts.registry;
  }

  get jobs(): Jobs {
    return this.parts.jobs;
  }

  /** Nothing while their storage is away. */
  jobCounts(): Promise<JobCounts[] | undefined> {
    return promptly(this.jobs.counts());
  }

  async measure(): Promise<Measures> {
    const { cluster, metrics } = this.parts;
    if (!cluster) return { totals: metrics.snapshot(), loads: new Map(), silent: [] };
    const [answers, loads] = await Promise.all([
      cluster.ask(METRICS_TOPIC, null, 0.5),
      cluster.loads(),
    ]);
    // With no broker, it gets no answer even from itself.
    answers.set(cluster.id, metrics.snapshot());
    const live = new Set(cluster.members.flatMap(({ id, state }) => (state === 'lost' ? [] : id)));
    const silent = [...live].filter((id) => !answers.has(id));
    const totals = addSnapshots([
      this.counts.update(answers as Map<string, Snapshot>, live),
      ...silent.map((id) => this.guessAt(loads.get(id))),
    ]);
    return { totals, loads, silent: cluster.isConnected ? silent : [] };
  }

  async upstreams(): Promise<UpstreamState[]> {
    const { registry, dispatcher } = this.parts;
    const api = registry.index.byId.get(UPSTREAM_STATES_API);
    try {
      return api ? ((await dispatcher.dispatch(api, {}, { timeout: 1 })) as UpstreamState[]) : [];
    } catch {
      return []; // The proxy is disabled, or on an ingress that is away.
    }
  }

  /** With the number of processes that serve each. */
  plugins(): (ReturnType<PluginDirectory['list']>[number] & {
    replicas: number;
    /** If this ingress starts them. */
    wanted?: number;
    needs: string[];
  })[] {
    const { directory, registry, cluster } = this.parts;
    const needs = dependenciesOf(registry);
    const replicasOf = (name: string): number =>
      cluster?.members.filter((member) => serves(member, name)).length ?? 1;
    return directory.list().map((plugin) => ({
      ...plugin,
      replicas: replicasOf(plugin.name),
      wanted: cluster?.replicas?.summaries.find((each) => each.plugins.includes(plugin.name))
        ?.wanted,
      needs: needs.get(plugin.name) ?? [],
    }));
  }

  async callsOf(requestId: string): Promise<ReturnType<typeof callTree>> {
    const parts = await this.gather(CALLS_TOPIC, requestId, this.parts.history.callsOf(requestId));
    return callTree(parts.flat());
  }

  async state(): Promise<object> {
    const { registry, cluster, ownSettings } = this.parts;
    const [{ totals }, upstreams, answers, counts, failures, overview] = await Promise.all([
      this.measure(),
      this.upstreams(),
      cluster?.ask(SETTINGS_TOPIC, null, 0.5),
      this.jobCounts(),
      promptly(this.jobs.failures(MAX_FAILURES)),
      this.overview(),
    ]);
    const settings = new Map(
      [...(answers?.values() ?? [ownSettings()])].flatMap((each) =>
        Object.entries(each as PluginSettings),
      ),
    );
    const plugins = this.plugins().map((plugin) => ({
      ...plugin,
      settings: settings.get(plugin.name) ?? [],
    }));
    const self = {
      id: 'local',
      role: 'ingress',
      host: hostname(),
      pid: process.pid,
      state: 'serving',
      plugins: Object.fromEntries(plugins.map(({ name, version }) => [name, version])),
    };
    const apis = registry.index.apis.filter(({ description }) => traitsOf(description).isObserved);
    return {
      version: FRAMEX_VERSION,
      mode: cluster ? 'cluster' : 'local',
      time: Date.now(),
      buckets: BUCKETS,
      plugins,
      missing: cluster?.replicas?.missing ?? [],
      upstreams,
      ...overview,
      jobs: this.jobs.isOn ? { counts, failures } : undefined,
      members: cluster?.members.map(({ id, role, host, pid, state, plugins: hosted }) => ({
        id,
        role,
        host,
        pid,
        state,
        plugins: hosted,
      })) ?? [self],
      apis: [
        ...new Map(apis.map(({ description }) => [labelOf(description), description.plugin])),
      ].map(([id, plugin]) => ({ id, plugin, metrics: totals[id] })),
    };
  }

  private async overview(): Promise<Overview> {
    const { history, registry } = this.parts;
    const parts = await this.gather(OVERVIEW_TOPIC, null, history.overview());
    const links = [...declaredLinks(registry), ...parts.flatMap((part) => part.links)]
      .filter(({ from, to }) => from !== to)
      .map((link) => [`${link.kind} ${link.from} ${link.to}`, link] as const)
      .sort(([a], [b]) => a.localeCompare(b));
    return {
      failures: newest(parts.flatMap((part) => part.failures)),
      requests: newest(parts.flatMap((part) => part.requests)),
      links: [...new Map(links).values()],
    };
  }

  /** Each member's answer. With no broker there is only this one's. */
  private async gather<Answer>(topic: string, payload: unknown, own: Answer): Promise<Answer[]> {
    const { cluster } = this.parts;
    const answers = await cluster?.ask(topic, payload, 0.5);
    return cluster && answers ? ([...answers.set(cluster.id, own).values()] as Answer[]) : [own];
  }

  /** Of a member that is too busy to answer, as its callers see it: it is stuck in one call, and the rest wait. */
  private guessAt(load: MemberLoad | undefined): Snapshot {
    const snapshot: Snapshot = {};
    for (const [id, count] of Object.entries(load?.calls ?? {})) {
      const { description } = this.parts.registry.index.byId.get(id) ?? {};
      if (!description || !traitsOf(description).isObserved) continue;
      const inFlight = Object.keys(snapshot).length ? 0 : 1;
      const metrics = (snapshot[labelOf(description)] ??= emptyMetrics(description.plugin));
      metrics.inFlight += inFlight;
      metrics.queued += count - inFlight;
    }
    return snapshot;
  }
}
