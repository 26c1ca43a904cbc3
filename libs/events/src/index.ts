export { FramexEventsModule } from './events.module.js';
export { type BusEventOptions, OnBusEvent } from './on-bus-event.decorator.js';
export { OnTimer, type TimerOptions } from './on-timer.decorator.js';
export { pluginBusProvider } from './plugin-bus.provider.js';
export { PluginBus } from './plugin-bus.js';
export type { EmitOptions, EventPayload, PluginEvents } from './plugin-events.js';
