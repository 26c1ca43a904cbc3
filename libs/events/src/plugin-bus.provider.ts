import type { Provider } from '@nestjs/common';
import { type Cluster, CLUSTER, PluginRuntime } from '#core';
import { EventBus } from './event-bus.js';
import { PluginBus } from './plugin-bus.js';
import { Subscriptions } from './subscriptions.js';

/** Goes into each plugin's module, so that its subscriptions are its own. */
export const pluginBusProvider: Provider = {
  provide: PluginBus,
  inject: [PluginRuntime, { token: EventBus, optional: true }, { token: CLUSTER, optional: true }],
  useFactory: (runtime: PluginRuntime, bus: EventBus, cluster?: Cluster): PluginBus => ({
    emit: (topic, payload) => bus.emit(topic, payload, runtime.definition.describer.plugin),
    on: new Subscriptions(runtime.host.registry, runtime, cluster).on,
  }),
};
