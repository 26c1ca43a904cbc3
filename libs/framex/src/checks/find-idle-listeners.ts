import { suggest } from '#common';
import { type ApiRegistry, matchesPattern } from '#core';

/** Warnings for the listeners that no declared topic matches. A service that declares none gets none. */
export function findIdleListeners({ plugins, index }: ApiRegistry): string[] {
  if (!plugins.some(({ emits }) => emits)) return [];
  const topics = plugins.flatMap(({ emits = [] }) => emits);
  return index
    .triggeredBy('event')
    .filter(({ trigger }) => !topics.some((topic) => matchesPattern(trigger.topic, topic)))
    .map(
      ({ api, trigger: { topic } }) =>
        `${api.description.handlerName} listens to "${topic}", which no plugin has in its emits.${suggest(topic, topics)}`,
    );
}
