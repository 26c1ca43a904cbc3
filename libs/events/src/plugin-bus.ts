/**
 * Tells other plugins that something happened, with no knowledge of who listens.
 *
 * @example
 * await this.bus.emit('order.placed', { id });
 */
export abstract class PluginBus {
  /** Resolves once the event is on its way; it does not wait for listeners. Delivery is at most once. */
  abstract emit(topic: string, payload?: unknown): Promise<void>;
}
