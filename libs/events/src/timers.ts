import { Inject, Injectable, Logger, Optional } from '@nestjs/common';
import {
  type Api,
  ApiRegistry,
  CLUSTER,
  type Cluster,
  Dispatcher,
  faultOf,
  type Feature,
  Lifecycle,
  logFailure,
  ROLE,
  type Role,
  TICK_LEASES,
  type TickLeases,
} from '#core';
import { type Schedule, scheduleOf } from './schedule-of.js';

const LONGEST_WAIT_MS = 60_000;

/** Calls each `@OnTimer` API. Every process that has it computes the same ticks, and one wins each. */
@Injectable()
export class Timers implements Feature {
  private readonly logger = new Logger('FrameX');
  private readonly schedules = new Map<Api, Schedule>();
  private readonly waits = new Map<Api, NodeJS.Timeout>();
  private readonly running = new Set<Api>();

  constructor(
    private readonly registry: ApiRegistry,
    private readonly dispatcher: Dispatcher,
    lifecycle: Lifecycle,
    @Inject(ROLE) private readonly role: Role,
    @Optional() @Inject(CLUSTER) private readonly cluster?: Cluster,
    @Optional() @Inject(TICK_LEASES) private readonly leases?: TickLeases,
  ) {
    lifecycle.attach('events', this);
  }

  async prepare(): Promise<void> {
    for (const { api, trigger } of this.registry.index.triggeredBy('timer'))
      this.schedules.set(api, await scheduleOf(trigger, api.description.handlerName ?? ''));
  }

  announce(): void {
    if (this.role.transient) return;
    for (const [api, schedule] of this.schedules) this.wait(api, schedule, schedule(Date.now()));
  }

  stopTakingWork(): void {
    for (const wait of this.waits.values()) clearTimeout(wait);
  }

  busy(): boolean {
    return this.running.size > 0;
  }

  private wait(api: Api, schedule: Schedule, tick: number | undefined): void {
    if (tick === undefined) return;
    const wake = (): void => {
      const due = Date.now() >= tick;
      if (due) void this.fire(api, tick);
      this.wait(api, schedule, due ? schedule(Date.now()) : tick);
    };
    this.waits.set(
      api,
      setTimeout(wake, Math.max(0, Math.min(tick - Date.now(), LONGEST_WAIT_MS))).unref(),
    );
  }

  private async fire(api: Api, tick: number): Promise<void> {
    if (
      this.running.has(api) ||
      api.unit?.refusal ||
      this.registry.disabledOwner(api) !== undefined
    )
      return;
    const run = async (): Promise<void> => {
      // A deadline fails the call at once, but the next tick must wait for the handler itself.
      let handler: unknown;
      try {
        await this.dispatcher.dispatch(api, {}, { intercept: (_, handle) => (handler = handle()) });
      } finally {
        await Promise.allSettled([handler]);
      }
    };
    // A database comes first, since processes that share one need not share a broker.
    const arbiter = this.leases ?? this.cluster;
    this.running.add(api);
    try {
      await (arbiter ? arbiter.once(api.description.id, tick, run) : run());
    } catch (error) {
      const subject = `A timer of plugin "${api.description.plugin}" failed`;
      logFailure(this.logger, subject, faultOf(error));
    } finally {
      this.running.delete(api);
    }
  }
}
