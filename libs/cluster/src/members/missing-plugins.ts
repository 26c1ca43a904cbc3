import { isDeepStrictEqual } from 'node:util';
import { Logger } from '@nestjs/common';
import { suggest } from '#common';
import { type Cluster, failure, type Feature, type Lifecycle, ownerOf } from '#core';
import type { Connector } from '../connector.js';
import type { KnownPlugins, Protection, Protections } from './known-plugins.js';

const CHANGED_TOPIC = 'known plugins';
/** A member that has missed the news reads the list after this long. */
const READ_MS = 10_000;

/** Follows the plugins that workers have brought, so that an outage of one does not look like its absence by design. */
export class MissingPlugins implements Feature {
  private readonly logger = new Logger('Cluster');
  private reported: string[] = [];
  private readAt = 0;

  constructor(
    private readonly connector: Connector,
    private readonly cluster: Cluster,
    private readonly lifecycle: Lifecycle,
  ) {
    cluster.answer(CHANGED_TOPIC, () => this.prepare());
  }

  get names(): string[] {
    const present = new Set(
      this.cluster.members.flatMap(({ state, plugins }) =>
        state === 'lost' ? [] : Object.keys(plugins),
      ),
    );
    return Object.keys(this.known).filter((name) => !present.has(name));
  }

  async prepare(): Promise<void> {
    await (await this.connector.connect()).known.read();
    this.readAt = Date.now();
  }

  /** Before this worker serves, so that its hooks never hold for a while and then lift. */
  start(): Promise<void> {
    return this.publish(this.own);
  }

  /** Call it every second or so. */
  async update(): Promise<void> {
    if (Date.now() - this.readAt > READ_MS) await this.prepare();
    // Another version may have come, written its own, and gone.
    const isAlone = (name: string): boolean =>
      !this.cluster.members.some(({ id, plugins }) => id !== this.cluster.id && name in plugins);
    await this.publish(this.own.filter(([name]) => isAlone(name)));
    if (this.lifecycle.host.role.ingress) this.report();
  }

  async forget(name: string): Promise<string> {
    const { names } = this;
    if (!names.includes(name))
      throw failure(
        'PLUGIN_NOT_FOUND',
        `Only a plugin whose last worker is gone can be forgotten, and "${name}" is none.${suggest(name, names)}`,
      );
    await this.change((stored) =>
      Object.fromEntries(Object.entries(stored).filter(([each]) => each !== name)),
    );
    return `Plugin "${name}" is forgotten.`;
  }

  private get known(): Protections {
    return this.connector.connection?.known.all ?? {};
  }

  /** The plugins of this process, if it is a worker. */
  private get own(): [string, Protection][] {
    const { host, hosted, appWide } = this.lifecycle;
    const { ingress, replicaOf, transient } = host.role;
    if (ingress || replicaOf !== undefined || transient) return [];
    const hooks = host.registry.index
      .triggeredBy('hook')
      .filter(({ api }) => api.origin === 'local');
    return hosted.map(({ name }) => {
      const protection = {
        hooks: hooks.map(({ api }) => api.description).filter((each) => ownerOf(each) === name),
        parts: appWide.filter(({ plugin }) => plugin === name),
      };
      return [name, JSON.parse(JSON.stringify(protection)) as Protection];
    });
  }

  private async publish(entries: [string, Protection][]): Promise<void> {
    if (entries.some(([name, protection]) => !isDeepStrictEqual(this.known[name], protection)))
      await this.change((stored) => ({ ...stored, ...Object.fromEntries(entries) }));
  }

  private async change(edit: Parameters<KnownPlugins['change']>[0]): Promise<void> {
    await (await this.connector.connect()).known.change(edit);
    await this.cluster.ask(CHANGED_TOPIC, null, 1);
  }

  private report(): void {
    const { names } = this;
    for (const name of names.filter((each) => !this.reported.includes(each))) {
      const effect = this.known[name]?.hooks.length ? ' The APIs that it hooks answer 503.' : '';
      this.logger.warn(
        `Plugin "${name}" has no worker left.${effect} If it is gone for good, run: framex plugins forget ${name}`,
      );
    }
    this.reported = names;
  }
}
