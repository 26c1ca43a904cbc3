import { AsyncResource } from 'node:async_hooks';
import { Inject, Injectable, Logger } from '@nestjs/common';
import {
  type Api,
  ApiRegistry,
  Call,
  Dispatcher,
  faultOf,
  type Jobs,
  JOBS,
  Lifecycle,
  logFailure,
  matchesPattern,
  type PluginRuntime,
} from '#core';
import { toPlain, toPlainPayload } from '#schema';
import { DroppedEvents } from './dropped-events.js';
import type { PluginBus } from './plugin-bus.js';
import { Subscriptions } from './subscriptions.js';

const REFUSALS = ['PLUGIN_DISABLED', 'QUEUE_FULL'];

/** An event is a call to each listener's API. For one in another process, the cluster waits and retries. */
@Injectable()
export class EventBus implements PluginBus {
  readonly on: PluginBus['on'];
  private readonly logger = new Logger('FrameX');
  private readonly dropped = new DroppedEvents();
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
  async emit(topic: string, payload?: unknown, emitter?: PluginRuntime): Promise<void> {
    if (typeof topic !== 'string' || !topic)
      throw new TypeError("An event's topic must be text that is not empty.");
    const plain = toPlainPayload(payload);
    const current = Call.current();
    const context = current?.contextForLater;
    const storing = this.jobs.storeEvent(topic, plain);
    const stored = storing && (await storing);
    const deliver = (): void => {
      for (const { trigger, api } of this.listeners()) {
        if (!matchesPattern(trigger.topic, topic) || stored?.includes(api.description.id)) continue;
        const root = Call.root(this.dispatcher, context);
        root.home = current ? current.home : emitter?.definition.describer.plugin;
        root.cause = { kind: 'event', plugin: emitter?.name };
        void this.call(api, topic, plain, root);
      }
    };
    // No listener runs in the middle of the emitter's code, nor before it could answer the emitter's own.
    await current?.publishSubscriptions?.();
    if (this.lifecycle.phase === 'starting') this.early.push(AsyncResource.bind(deliver));
    else deliver();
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
