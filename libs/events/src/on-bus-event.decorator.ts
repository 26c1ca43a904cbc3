import { declareHandler } from '#core';

/**
 * Runs a method as `(payload, topic)` for each event whose topic matches; `*` is any text. In a
 * cluster, one replica of the plugin gets each event.
 *
 * @example
 * @OnBusEvent('order.*')
 * record(payload: OrderEvent, topic: string) {}
 */
export function OnBusEvent(topic: string): MethodDecorator {
  return declareHandler({
    trigger: { on: 'event', topic },
    invoke: (method, event) => method(event.payload, event.topic),
  });
}
