import { AsyncResource } from 'node:async_hooks';
import { Inject, Injectable, Logger } from '@nestjs/common';
import { strayOptions } from '#common';
import {
  type Api,
  ApiRegistry,
  APP,
  Call,
  Dispatcher,
  type EmittedEvent,
  failure,
  faultOf,
  HeapBudget,
  type Jobs,
  JOBS,
  Lifecycle,
  logFailure,
  matchesPattern,
  type PluginRuntime,
} from '#core';
import { leastSizeOf, toPlain, toPlainPayload } from '#schema';
import { asDeclared } from './as-declared.js';
import { DroppedEvents } from './dropped-events.js';
import { Pacer } from './pacer.js';
import type { PluginBus } from './plugin-bus.js';
import type { EmitOptions } from './plugin-events.js';
import { Subscriptions } from './subscriptions.js';

const REFUSALS = ['PLUGIN_DISABLED', 'QUEUE_FULL'];
/** With this many events waiting, a listener may emit no more. One that emits two for each would fill the memory. */
const MAX_WAITING = 10_000;
/** Large events must not shut out those that are no larger than this. */
const UNCOUNTED_BYTES = 4096;

/** An event is a call to each listener's API. For one in another process, the cluster waits and retries. */
@Injectable()
export class EventBus implements PluginBus {
  readonly on: PluginBus['on'];
  private readonly logger = new Logger('FrameX');
  private readonly dropped = new DroppedEvents();
  private readonly memory = new HeapBudget(1 / 4, 'events that are being handled');
  private readonly pacer = new Pacer();
  private readonly listeners: () => { trigger: { topic: string }; api: Api }[];
  /** An event that is on its way to another process is lost if this one exits first. */
  private delivering = 0;
  /** Events from `onStart` wait here until their listeners have started too. */
  private readonly early: (() => void)[] = [];

  constructor(
    registry: ApiRegistry,
    private readonly dispatcher: Dispatcher,
    private readonly lifecycle: Lifecycle,
    @Inject(JOBS) private readonly jobs: Jobs,
  ) {
    this.on = new Subscriptions(registry).on;
    this.listeners = registry.view((index) => index.triggeredBy('event'));
    lifecycle.attach('events', {
      announce: () => this.early.splice(0).forEach((deliver) => deliver()),
      busy: () => this.delivering > 0,
    });
  }

  /** `emitter` is the plugin whose bus this is, if any. */
  async emit(
    topic: string,
    payload?: unknown,
    options?: EmitOptions,
    emitter?: PluginRuntime,
  ): Promise<void> {
    const key = checkEmit(topic, options);
    if (Call.current()?.parent?.cause?.kind === 'event' && this.pacer.waiting >= MAX_WAITING)
      throw failure(
        'QUEUE_FULL',
        `Listeners emit events faster than they are delivered, and ${MAX_WAITING} wait. Does one emit its own topic, "${topic}"?`,
      );
    const free = this.holdMemory(topic, payload);
    let calls: Promise<void>[] = [];
    this.delivering++;
    try {
      const sent = emitter?.definition.events ? await asDeclared(emitter, topic, payload) : payload;
      this.jobs.checkEvent(topic, sent);
      const event = { topic, payload: toPlainPayload(sent), emitter: emitter?.name ?? APP, key };
      const storing = this.jobs.storeEvent(event);
      calls = await this.send(event, storing && (await storing), emitter);
    } finally {
      this.delivering--;
      if (free) void Promise.all(calls).then(free);
    }
  }

  private listenersOf(topic: string): { api: Api }[] {
    return this.listeners().filter(({ trigger }) => matchesPattern(trigger.topic, topic));
  }

  /** Refuses a payload for whose copies there is no room, before any is made. */
  private holdMemory(topic: string, payload: unknown): (() => void) | undefined {
    const { memory } = this;
    const bytes = leastSizeOf(payload, memory.limit / 2, 'heap');
    if (bytes <= UNCOUNTED_BYTES) return undefined;
    // Beside each listener's copy, ours and the emitter's live until the last listener ends.
    const all = bytes * (this.listenersOf(topic).length + 2);
    if (bytes <= memory.limit / 2 && all <= 2 * memory.limit) return memory.hold(all);
    throw failure(
      'STORE_VALUE_TOO_LARGE',
      `The event "${topic}" would take more than the service's heap has room for, with a copy for each listener. Keep large data elsewhere, and pass its name.`,
    );
  }

  /** To each listener but those that have it `stored` as a job. Gives the calls that have begun. */
  private async send(
    { topic, payload }: EmittedEvent,
    stored: string[] | undefined,
    emitter?: PluginRuntime,
  ): Promise<Promise<void>[]> {
    const current = Call.current();
    const context = current?.contextForLater;
    const calls: Promise<void>[] = [];
    const deliver = (): void => {
      for (const { api } of this.listenersOf(topic)) {
        if (stored?.includes(api.description.id)) continue;
        const root = Call.root(this.dispatcher, context);
        root.home = current ? current.home : emitter?.definition.describer.plugin;
        root.cause = { kind: 'event', plugin: emitter?.name };
        calls.push(this.call(api, topic, payload, root));
      }
    };
    // No listener runs in the middle of the emitter's code, nor before it could answer the emitter's own.
    await current?.publishSubscriptions?.();
    if (this.lifecycle.phase === 'starting') this.early.push(AsyncResource.bind(deliver));
    else await this.pacer.run(deliver);
    return calls;
  }

  private async call(api: Api, topic: string, payload: unknown, parent: Call): Promise<void> {
    this.delivering++;
    try {
      await this.dispatcher.dispatch(api, { topic, payload: toPlain(payload) }, { parent });
    } catch (error) {
      const fault = faultOf(error);
      const subject = `A listener of plugin "${api.description.plugin}" failed on "${topic}"`;
      // With an `api`, it is the failure of a call that the listener has made.
      const isDropped = REFUSALS.includes(fault.code) && !(error as { api?: string }).api;
      parent.run(() =>
        isDropped
          ? this.dropped.add(api, topic, fault.message)
          : logFailure(this.logger, subject, fault),
      );
    } finally {
      this.delivering--;
      parent.end();
    }
  }
}

/** These are mistakes in the caller's code. Gives the key. */
function checkEmit(topic: string, options: EmitOptions | undefined): string | undefined {
  if (typeof topic !== 'string' || !topic)
    throw new TypeError("An event's topic must be text that is not empty.");
  const [stray] = strayOptions(options, { key: true });
  if (stray) throw new TypeError(`The emit of "${topic}" has ${stray}`);
  const key = options?.key ?? undefined;
  if (key === undefined || (typeof key === 'string' && key !== '')) return key;
  throw new TypeError(`The key of the event "${topic}" must be text that is not empty.`);
}
