import { Logger } from '@nestjs/common';
import type { Api } from '#core';

const PAUSE_MS = 10_000;

/** Logs the events that a listener never got. They come in floods, so each listener has a line every ten seconds at most. */
export class DroppedEvents {
  private readonly logger = new Logger('FrameX');
  private readonly tallies = new WeakMap<Api, { count: number; loggedAt: number }>();

  add(listener: Api, topic: string, reason: string): void {
    const tally = this.tallies.get(listener) ?? { count: 0, loggedAt: -Infinity };
    this.tallies.set(listener, tally);
    tally.count++;
    if (Date.now() - tally.loggedAt < PAUSE_MS) return;
    tally.loggedAt = Date.now();
    this.logger.warn(
      `The event "${topic}" was dropped for the listener ${listener.description.handlerName}, which has missed ${tally.count} so far: ${reason.replace(/\.$/, '')}. To keep its events, make the listener durable.`,
    );
  }
}
