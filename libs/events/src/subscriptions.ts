import { randomUUID } from 'node:crypto';
import {
  type Api,
  type ApiRegistry,
  APP,
  Call,
  type Cluster,
  internalApi,
  type PluginRuntime,
} from '#core';
import type { PluginBus } from './plugin-bus.js';

/** The listeners that one plugin, or with none the app, has added with `bus.on`. */
export class Subscriptions {
  private readonly apis: Set<Api>;

  constructor(
    private readonly registry: ApiRegistry,
    private readonly plugin?: PluginRuntime,
    private readonly cluster?: Cluster | null,
  ) {
    this.apis = plugin?.runTimeApis.apis ?? new Set();
  }

  readonly on: PluginBus['on'] = (topic, listener) => {
    if (typeof topic !== 'string' || !topic || typeof listener !== 'function')
      throw new TypeError('bus.on takes a topic or a pattern, and a function.');
    const { plugin = APP, extension } = this.plugin?.definition.describer ?? {};
    const handlerName = `${this.plugin?.name ?? APP}.on(${topic})`;
    const isTemporary = !this.plugin || this.plugin.status === 'running';
    const id = this.idFor(`event:${handlerName}`, isTemporary);
    const api: Api = internalApi(
      { id, handlerName, plugin, extension, trigger: { on: 'event', topic, isTemporary } },
      {
        origin: 'local',
        unit: this.plugin?.units[0],
        // A stream or a request that waits for its events must not keep them waiting for its place.
        lender: Call.current(),
        timeout: this.plugin?.units[0].limits.timeout,
        // An event may have been on its way, or waiting for a place, when the listener was removed.
        handle: (event) =>
          this.apis.has(api) ? listener(event.payload as never, event.topic as string) : undefined,
      },
    );
    this.apis.add(api);
    this.publish();
    const [call, { cluster }] = [Call.current(), this];
    let published: Promise<void> | undefined;
    const publish = cluster && ((): Promise<void> => (published ??= cluster.publishApis()));
    if (call && publish && isTemporary) call.publishSubscriptions = publish;
    return () => void (this.apis.delete(api) && this.publish());
  };

  /**
   * Listeners with one id share the events. Replicas that start alike make the same ones, as with a
   * decorator. One that a request adds later is that replica's own.
   */
  private idFor(name: string, isTemporary: boolean): string {
    if (isTemporary) return `${name}@${randomUUID()}`;
    const taken = new Set([...this.apis].map(({ description }) => description.id));
    let count = 0;
    while (taken.has(`${name}#${count}`)) count++;
    return `${name}#${count}`;
  }

  private publish(): void {
    if (this.plugin) this.plugin.publish();
    else
      this.registry.set({
        key: `${APP}:events`,
        origin: 'local',
        owner: 'the app',
        apis: [...this.apis],
      });
  }
}
