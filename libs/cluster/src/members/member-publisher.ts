import { hostname } from 'node:os';
import {
  type ApiRegistry,
  type ApiSource,
  type AppWidePart,
  type HttpSurface,
  isTemporaryListener,
  type Lifecycle,
  type MemberInfo,
  type Role,
} from '#core';
import type { Connection } from '../connection.js';
import { replicaAssignment } from '../processes/replica-assignment.js';
import { createManifest, type Manifest, ownSources, sharedApis } from './manifest.js';

/** What this member tells the others of itself, and which queues it takes calls from. */
export class MemberPublisher {
  state: MemberInfo['state'] = 'starting';
  /** It has no plugins as far as the others know, until its code has proved to fit. */
  isOnTrial: boolean;
  /** It says that it drains, and takes calls until the others know. */
  isHandingOver = false;
  manifest?: Manifest;
  private readonly joinedAt = Date.now();
  private sources: ApiSource[] = [];
  private published?: string;
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly registry: ApiRegistry,
    private readonly lifecycle: Lifecycle,
    private readonly surface: HttpSurface,
    private readonly role: Role,
    private readonly queues: () => Iterable<string>,
  ) {
    this.isOnTrial = role.replicaOf !== undefined && replicaAssignment()?.isOnTrial === true;
  }

  /** Writes only if something has changed. Calls take turns, so the last state wins. */
  publish(connection: Connection): Promise<void> {
    const write = (): Promise<void> => this.write(connection);
    return (this.turn = this.turn.then(write, write));
  }

  private async write({ channels, membership }: Connection): Promise<void> {
    const { role, state, isOnTrial } = this;
    const sources = isOnTrial ? [] : ownSources(this.registry, role.ingress);
    if (
      !this.manifest ||
      sources.length !== this.sources.length ||
      sources.some((source, index) => source !== this.sources[index])
    ) {
      this.manifest = await createManifest(sources, this.surface);
      this.sources = sources;
    }
    const { hosted = [], appWide = [] } = isOnTrial ? {} : this.lifecycle;
    const { auth, database } = this.lifecycle.host.settings.values;
    const isWorker = !role.ingress && role.replicaOf === undefined;
    const record = {
      id: channels.id,
      role: role.ingress
        ? ('ingress' as const)
        : isWorker
          ? ('worker' as const)
          : ('replica' as const),
      host: hostname(),
      pid: process.pid,
      state,
      plugins: Object.fromEntries(
        hosted.map(({ description }) => [description.name, description.version]),
      ),
      failed: hosted.filter(({ status }) => status === 'failed').map(({ name }) => name),
      reports: Object.fromEntries(hosted.map(({ name, report }) => [name, report])),
      manifest: this.manifest.digest,
      joinedAt: this.joinedAt,
      hasDatabase: Boolean(database?.url),
      tasks: [...this.queues()],
      appWide: appWide.map((part) => ({ ...part, isIdle: this.isIdle(part) })),
      rules: isWorker ? { closed: Object.keys(auth.rules), open: auth.public ?? [] } : undefined,
      supervisor: role.replicaOf === undefined ? undefined : replicaAssignment()?.ingressId,
    };
    // Others call a plugin in their `onStart` while this member is still starting. An ingress serves
    // its replicas, which may call an upstream, until they have stopped.
    const takesCalls = state === 'serving' || role.supervises || this.isHandingOver;
    const isOpen = ({ plugin }: ApiSource): boolean => {
      const status = plugin && this.lifecycle.runtime(plugin.name)?.status;
      return takesCalls ? status !== 'failed' : state === 'starting' && status === 'running';
    };
    // A call that drains may be waiting for the event of a listener that it has added.
    const queues = [
      ...sources
        .flatMap((source) =>
          sharedApis(source).filter(
            (api) => isOpen(source) || (state === 'draining' && isTemporaryListener(api)),
          ),
        )
        .map(({ id }) => id),
      ...(takesCalls ? this.queues() : []),
    ];
    const summary = JSON.stringify([record, queues.length]);
    if (summary === this.published) return;
    await channels.serve(new Set(queues));
    await membership.announce(record);
    this.published = summary;
  }

  private isIdle({ plugin }: AppWidePart): boolean {
    const runtime = this.lifecycle.runtime(plugin);
    if (!runtime?.instances?.some((instance) => 'onStart' in instance)) return false;
    return runtime.status === 'failed' || this.lifecycle.isDisabled(runtime.description);
  }
}
