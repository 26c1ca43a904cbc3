import { Logger } from '@nestjs/common';
import { BootError, messageOf } from '#common';
import { type ApiRegistry, ownerOf } from '#core';
import { findApi } from './find-api.js';
import { checkOptions, JOB_RULES } from './job-options.js';
import type { JobStorage, Listener } from './job-storage.js';

export const REFRESH_MS = 2000;
const WARNING_MS = 600_000;

/** The listeners that get a job for each event: those that the registry has, and those that the storage remembers. */
export class DurableListeners {
  /** By id. A listener that is not durable has no value. */
  private readonly present: () => Map<string, Listener | undefined>;
  private remembered: Listener[] = [];
  private merged?: { from: unknown[]; all: Listener[] };
  private readonly warnedAt = new Map<string, number>();
  private timer?: NodeJS.Timeout;

  constructor(private readonly registry: ApiRegistry) {
    this.present = registry.view(
      (index) =>
        new Map(
          index
            .triggeredBy('event')
            .map(({ api: { description }, trigger: { topic, durable } }) => [
              description.id,
              durable && { id: description.id, owner: ownerOf(description), topic, ...durable },
            ]),
        ),
    );
  }

  get all(): Listener[] {
    const { merged, remembered } = this;
    const present = this.present();
    if (merged?.from[0] === present && merged.from[1] === remembered) return merged.all;
    const all = [...present.values(), ...remembered.filter(({ id }) => !present.has(id))].filter(
      (listener) => listener !== undefined,
    );
    this.merged = { from: [present, remembered], all };
    return all;
  }

  /** Gives those of this process. */
  checkOwn(): Listener[] {
    const own = this.own.flatMap(([, listener]) => listener ?? []);
    try {
      for (const { topic, attempts, backoff } of own)
        checkOptions({ attempts, backoff }, JOB_RULES, `@OnBusEvent('${topic}')`);
    } catch (error) {
      throw new BootError(messageOf(error));
    }
    return own;
  }

  async load(storage: JobStorage): Promise<void> {
    this.remembered = await storage.listeners();
  }

  /** Has the storage remember this process's own, and from then on reads the others' now and then. */
  async follow(storage: JobStorage, warns: boolean): Promise<void> {
    if (this.timer) return;
    const refresh = async (): Promise<void> => {
      await this.load(storage);
      if (warns) await this.warnOfStranded(storage);
    };
    // The runner reports a storage that is away.
    const tick = (): void =>
      void refresh()
        .catch(() => undefined)
        .finally(() => this.timer?.refresh());
    this.timer = setTimeout(tick, REFRESH_MS).unref();
    for (const [id, listener] of this.own) {
      const known = this.remembered.find((each) => each.id === id);
      if (JSON.stringify(known) !== JSON.stringify(listener))
        await storage.setListener(id, listener);
    }
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private get own(): [string, Listener | undefined][] {
    return [...this.present()].filter(
      ([id]) => this.registry.index.byId.get(id)?.origin === 'local',
    );
  }

  /** Of jobs that nothing can run. */
  private async warnOfStranded(storage: JobStorage): Promise<void> {
    for (const front of await storage.fronts()) {
      const { state, api } = front;
      if (state !== 'waiting' || findApi(this.registry, api)) continue;
      if (Date.now() - (this.warnedAt.get(api) ?? 0) < WARNING_MS) continue;
      this.warnedAt.set(api, Date.now());
      const count = await storage.count(front, Infinity);
      new Logger('Jobs').warn(
        this.remembered.some(({ id }) => id === api)
          ? `${count} event(s) wait for a listener that no plugin has now. If it is gone for good, run: framex jobs forget '${api}'`
          : `${count} job(s) wait for "${api}", which no plugin offers now. If it is gone for good, run: framex jobs remove --state waiting --api '${api}'`,
      );
    }
  }
}
