import type { EmitOptions, EmittedPayload, EmittedTopic, HeardPayload } from './plugin-events.js';

/**
 * Tells other plugins that something happened, with no knowledge of who listens.
 *
 * @example
 * await this.bus.emit('order.placed', { id });
 */
export abstract class PluginBus {
  /** With a `key`, emitting the event again makes no second job for a durable listener. */
  abstract emit<Topic extends string>(
    topic: EmittedTopic<Topic>,
    payload: EmittedPayload<Topic>[0],
    options: EmitOptions | undefined,
  ): Promise<void>;
  /** Resolves once the event is on its way, and stored for the listeners that are `durable`. It does not wait for listeners. */
  abstract emit<Topic extends string>(
    topic: EmittedTopic<Topic>,
    ...payload: EmittedPayload<Topic>
  ): Promise<void>;
  /** As `@OnBusEvent`, at run time. Returns a function that unsubscribes. A plugin's subscriptions end when it stops. */
  on<Payload = unknown, Topic extends string = string>(
    topicOrPattern: Topic,
    listener: (payload: HeardPayload<Topic, Payload>, topic: string) => unknown,
  ): () => void;
  // Not abstract, so that a subclass which has only `emit` compiles.
  on(): () => void {
    throw new TypeError(`${this.constructor.name} does not implement on().`);
  }
}
