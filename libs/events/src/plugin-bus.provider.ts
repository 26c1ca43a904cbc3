import type { Provider } from '@nestjs/common';
import { type Cluster, CLUSTER, PluginRuntime } from '#core';
import { EventBus } from './event-bus.js';
import { PluginBus } from './plugin-bus.js';
import type { EmitOptions } from './plugin-events.js';
import { Subscriptions } from './subscriptions.js';

/** Goes into each plugin's module, so that its topics and its subscriptions are its own. */
export const pluginBusProvider: Provider = {
  provide: PluginBus,
  inject: [PluginRuntime, { token: EventBus, optional: true }, { token: CLUSTER, optional: true }],
  useFactory: (runtime: PluginRuntime, bus: EventBus, cluster?: Cluster): PluginBus => ({
    emit: (topic: string, payload?: unknown, options?: EmitOptions) =>
      bus.emit(topic, payload, options, runtime),
    on: new Subscriptions(runtime.host.registry, runtime, cluster).on,
  }),
};
