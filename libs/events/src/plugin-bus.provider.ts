import type { Provider } from '@nestjs/common';
import { suggest } from '#common';
import { type Cluster, CLUSTER, failure, PluginRuntime } from '#core';
import { describeIssues } from '#schema';
import { EventBus } from './event-bus.js';
import { PluginBus } from './plugin-bus.js';
import { Subscriptions } from './subscriptions.js';

/** Goes into each plugin's module, so that its topics and its subscriptions are its own. */
export const pluginBusProvider: Provider = {
  provide: PluginBus,
  inject: [PluginRuntime, { token: EventBus, optional: true }, { token: CLUSTER, optional: true }],
  useFactory: (runtime: PluginRuntime, bus: EventBus, cluster?: Cluster): PluginBus => ({
    async emit(topic, payload) {
      const sent = runtime.definition.events ? await asDeclared(runtime, topic, payload) : payload;
      return bus.emit(topic, sent, runtime);
    },
    on: new Subscriptions(runtime.host.registry, runtime, cluster).on,
  }),
};

/** What the class or the schema of a topic makes of a payload. */
async function asDeclared(
  { name, definition: { events }, constraints }: PluginRuntime,
  topic: string,
  payload: unknown,
): Promise<unknown> {
  const event = events?.get(topic);
  if (!event)
    throw failure(
      'EVENT_NOT_DECLARED',
      `Plugin "${name}" emitted "${topic}" without declaring it.${suggest(`${topic}`, events?.keys() ?? []) || ' Add it to emits.'}`,
    );
  const { value, issues } = await event.parse(payload, constraints.get);
  if (!issues) return value;
  throw failure(
    'EVENT_INVALID',
    `Plugin "${name}" emitted "${topic}" with a payload that does not fit: ${describeIssues(issues, 'the payload')}`,
  );
}
