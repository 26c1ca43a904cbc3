import { BootError, strayOptions } from '#common';
import { declareHandler } from '#core';
import type { ListenerDecorator, PluginEvents } from './plugin-events.js';

export interface BusEventOptions {
  /** Makes a job of each event, so that it is delivered at least once. Default: at most once. */
  durable?: boolean;
  /** With `durable`, as for a job. Default: 5. */
  attempts?: number;
  /** With `durable`, the seconds before the second attempt. Default: 1. */
  backoff?: number;
}

/**
 * Runs a method as `(payload, topic)` for each event whose topic matches; `*` is any text. In a
 * cluster, one replica of the plugin gets each event.
 *
 * @example
 * @OnBusEvent('order.*')
 * record(payload: OrderEvent, topic: string) {}
 */
export function OnBusEvent<Topic extends keyof PluginEvents>(
  topic: Topic,
  options?: BusEventOptions,
): ListenerDecorator<Topic>;
export function OnBusEvent(topic: string, options: BusEventOptions): MethodDecorator;
// A signature of its own, and the last, so that `topics.map(OnBusEvent)` compiles.
export function OnBusEvent(topic: string): MethodDecorator;
export function OnBusEvent(topic: string, options?: BusEventOptions): MethodDecorator {
  const { durable, attempts, backoff } = options ?? {};
  if (!durable && (attempts ?? backoff) !== undefined)
    throw new BootError(
      `@OnBusEvent('${topic}') has attempts or backoff, which only a stored event can have. Add durable: true.`,
    );
  return declareHandler({
    trigger: { on: 'event', topic, ...(durable && { durable: { attempts, backoff } }) },
    stray: strayOptions(options, { durable: true, attempts: true, backoff: true }),
    invoke: (method, event) => method(event.payload, event.topic),
  });
}
