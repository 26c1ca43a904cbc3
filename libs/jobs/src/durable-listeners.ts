import { setTimeout as sleep } from 'node:timers/promises';
import { BootError, messageOf } from '#common';
import { type ApiRegistry, matchesPattern, ownerOf } from '#core';
import { checkOptions, JOB_RULES } from './job-options.js';
import type { JobStorage, Listener } from './job-storage.js';

/** An emit goes by a reading of the storage's listeners that is no older than this. So a change holds everywhere after this long. */
export const LISTENERS_MS = 200;

/** The listeners that get a job for each event: those that the registry has, and those that the storage remembers. */
export class DurableListeners {
  private readonly present: () => Listener[];
  private remembered: Listener[] = [];
  private readonly loads = { begun: 0, applied: 0 };

  constructor(private readonly registry: ApiRegistry) {
    this.present = registry.view((index) =>
      index
        .triggeredBy('event')
        .flatMap(({ api: { description }, trigger: { topic, durable } }) =>
          durable ? { id: description.id, owner: ownerOf(description), topic, ...durable } : [],
        ),
    );
  }

  /** In a rolling update the two may have different topics for one listener, and it then gets both. */
  of(topic: string): Listener[] {
    const found = [...this.remembered, ...this.present()].filter((listener) =>
      matchesPattern(listener.topic, topic),
    );
    return found.length > 1 ? [...new Map(found.map((each) => [each.id, each])).values()] : found;
  }

  /** Gives those of this process. */
  checkOwn(): Listener[] {
    const { own } = this;
    try {
      for (const { topic, attempts, backoff } of own)
        checkOptions({ attempts, backoff }, JOB_RULES, `@OnBusEvent('${topic}')`);
    } catch (error) {
      throw new BootError(messageOf(error));
    }
    return own;
  }

  async load(storage: JobStorage): Promise<void> {
    const { loads } = this;
    const turn = ++loads.begun;
    const listeners = await storage.listeners();
    // A slow read must not undo a later one.
    if (turn > loads.applied) [this.remembered, loads.applied] = [listeners, turn];
  }

  /** Has the storage remember this process's listeners as they are now. Resolves when every process goes by that. */
  async register(storage: JobStorage): Promise<void> {
    const { own } = this;
    await this.load(storage);
    const known = this.remembered;
    for (const { id } of known)
      if (this.isOwn(id) && !own.some((each) => each.id === id)) await storage.setListener(id);
    for (const listener of own)
      if (!known.some((each) => JSON.stringify(each) === JSON.stringify(listener)))
        await storage.setListener(listener.id, listener);
    await this.load(storage);
    if (this.present().length) await sleep(LISTENERS_MS);
  }

  private get own(): Listener[] {
    return this.present().filter(({ id }) => this.isOwn(id));
  }

  private isOwn(id: string): boolean {
    return this.registry.index.byId.get(id)?.origin === 'local';
  }
}
