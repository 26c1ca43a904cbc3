import { Logger } from '@nestjs/common';
import { sha256 } from '#common';
import { type ApiRegistry, type ApiSource, describeClash } from '#core';
import { type ClusterApis, EVENT_WAIT_MS } from '../calls/cluster-apis.js';
import { absentHook } from './absent-hook.js';
import type { KnownPlugins } from './known-plugins.js';
import type { Manifest, SharedSource } from './manifest.js';
import type { MemberRecord } from './member-records.js';
import { rankSources } from './rank-sources.js';

/** Keeps the APIs of the other members in this member's registry. */
export class RegistryMirror {
  /** Logs what joins and leaves, once the boot has listed the rest. */
  verbose = false;
  private readonly logger = new Logger('Cluster');
  private readonly manifests = new Map<string, ApiSource[]>();
  private readonly fetching = new Map<string, Promise<void>>();
  /** The digest of the newest manifest at hand, by member. */
  private readonly lastKnown = new Map<string, string>();
  private readonly offering = new Map<string, MemberRecord[]>();
  private mirrored = new Map<string, ApiSource>();
  /** By owner: the listeners of a plugin that has left, so that events wait for it if it is only restarting. */
  private readonly lingering = new Map<string, { source: ApiSource; until: number }>();

  constructor(
    private readonly registry: ApiRegistry,
    private readonly apis: ClusterApis,
    private readonly others: () => MemberRecord[],
    private readonly fetch: (member: string) => Promise<Manifest>,
    /** A member with a proxy of its own reaches upstreams itself. */
    private readonly hasProxy: boolean,
    private readonly known: KnownPlugins,
  ) {}

  /** Never rejects: a manifest that cannot be had now is asked for again at the next change. */
  async update(): Promise<void> {
    this.mirror();
    await Promise.all(
      this.unread.map(async ({ id, manifest }) => {
        // One that is under way may have been answered before the change.
        if (this.fetching.has(id)) await this.fetching.get(id);
        if (!this.manifests.has(manifest)) await (this.fetching.get(id) ?? this.load(id));
      }),
    );
  }

  /** Call it now and then, for a manifest that could not be had and for listeners whose time is up. */
  async followUp(): Promise<void> {
    if (this.lingering.size || this.unread.length) await this.update();
  }

  /** The other members whose manifests have an API. */
  membersWith(id: string): MemberRecord[] {
    let members = this.offering.get(id);
    if (!members) {
      const has = ({ apis }: ApiSource): boolean =>
        apis.some(({ description }) => description.id === id);
      members = this.others().filter((member) => this.sourcesOf(member).some(has));
      this.offering.set(id, members);
    }
    return members;
  }

  sourcesOf({ id }: MemberRecord): ApiSource[] {
    return this.manifests.get(this.lastKnown.get(id) ?? '') ?? [];
  }

  private get unread(): MemberRecord[] {
    return this.others().filter(
      ({ state, manifest }) => state !== 'lost' && !this.manifests.has(manifest),
    );
  }

  private load(member: string): Promise<void> {
    const loading = this.fetch(member)
      .then(({ digest, sources }) => {
        const kept = sources.filter(
          ({ plugin }) => !this.hasProxy || (plugin && plugin.name !== 'proxy'),
        );
        if (!this.manifests.has(digest))
          this.manifests.set(
            digest,
            kept.map((source) => this.sourceOf(source, digest)),
          );
        // It may be ahead of the member's record, and stays so while listeners come and go.
        this.lastKnown.set(member, digest);
        this.mirror();
      })
      .catch(() => undefined)
      .finally(() => this.fetching.delete(member));
    this.fetching.set(member, loading);
    return loading;
  }

  private sourceOf(
    { key, apis, schemas, limits, ...rest }: SharedSource,
    digest: string,
  ): ApiSource {
    return {
      ...rest,
      key: `cluster:${digest}:${key}`,
      origin: 'cluster',
      apis: apis.map((description) =>
        this.apis.create(description, schemas, limits[description.id]),
      ),
    };
  }

  private mirror(): void {
    const all = this.others();
    this.offering.clear();
    // Until a member's changed manifest has arrived, the one before stands.
    for (const { id, manifest } of all)
      if (this.manifests.has(manifest)) this.lastKnown.set(id, manifest);
    const ids = new Set(all.map(({ id }) => id));
    for (const id of this.lastKnown.keys()) if (!ids.has(id)) this.lastKnown.delete(id);
    const inUse = new Set([...this.lastKnown.values(), ...all.map(({ manifest }) => manifest)]);
    for (const digest of this.manifests.keys())
      if (!inUse.has(digest)) this.manifests.delete(digest);

    const next = rankSources(all, (member) => this.sourcesOf(member));
    for (const source of [...this.linger(next), ...this.absentHooks(next)])
      next.set(source.key, source);

    const before = this.mirrored;
    this.mirrored = next;
    for (const key of before.keys()) if (!next.has(key)) this.registry.delete(key);
    for (const [key, source] of next)
      if (before.get(key)?.rank !== source.rank) this.registry.set(source);
    if (this.verbose) this.report(before, next);
  }

  private linger(next: Map<string, ApiSource>): ApiSource[] {
    const present = new Set([...next.values()].map(({ owner }) => owner));
    for (const { plugin, key, apis, ...rest } of this.mirrored.values()) {
      if (!plugin || present.has(rest.owner)) continue;
      const listeners = apis.filter(
        ({ description: { trigger } }) =>
          trigger?.on === 'event' && !trigger.isTemporary && !trigger.durable,
      );
      const source = { ...rest, key: `gone:${key}`, apis: listeners };
      if (listeners.length)
        this.lingering.set(rest.owner, { source, until: Date.now() + EVENT_WAIT_MS });
    }
    for (const [owner, { until }] of this.lingering)
      if (present.has(owner) || Date.now() > until) this.lingering.delete(owner);
    return [...this.lingering.values()].map(({ source }) => source);
  }

  /** Stands in for the hooks of a worker's plugin that no member has now. */
  private absentHooks(next: Map<string, ApiSource>): ApiSource[] {
    const local = this.registry.index.sources.filter(({ origin }) => origin === 'local');
    const present = new Set([...next.values(), ...local].map(({ plugin }) => plugin?.name));
    return Object.entries(this.known.all)
      .filter(([name, { hooks }]) => hooks.length && !present.has(name))
      .map(([name, { hooks }]) => ({
        key: `absent:${name}:${sha256(JSON.stringify(hooks))}`,
        origin: 'cluster',
        owner: `plugin "${name}"`,
        rank: 0,
        apis: hooks.map(absentHook),
      }));
  }

  private report(before: Map<string, ApiSource>, next: Map<string, ApiSource>): void {
    const labels = (sources: Map<string, ApiSource>): Set<string> =>
      new Set(
        [...sources.values()].flatMap(({ plugin }) =>
          plugin ? [`"${plugin.name}" ${plugin.version}`] : [],
        ),
      );
    const [old, now] = [labels(before), labels(next)];
    for (const label of now) if (!old.has(label)) this.logger.log(`Plugin ${label} has joined.`);
    for (const label of old) if (!now.has(label)) this.logger.log(`Plugin ${label} has left.`);
    if ([...next.keys()].every((key) => before.has(key))) return;
    for (const clash of this.registry.index.clashes) {
      const { winner, loser } = clash;
      if (
        winner.source.owner !== loser.source.owner &&
        [winner, loser].some(({ source }) => next.has(source.key) && !before.has(source.key))
      )
        this.logger.warn(describeClash(clash));
    }
  }
}
