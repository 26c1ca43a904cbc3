import { type ApiRegistry, matchesApi, matchesPattern, ownerOf } from '#core';
import type { Link } from './call-history.js';

/** From each hook to the plugins that it watches, and from each declared topic to its listeners. */
export function declaredLinks({ index, plugins }: ApiRegistry): Link[] {
  const ofHooks = index.triggeredBy('hook').flatMap(({ api, trigger }) =>
    index.publicApis
      .filter(({ description }) => matchesApi(trigger.target, description))
      .map(({ description }): Link => ({
        from: ownerOf(api.description),
        to: ownerOf(description),
        kind: 'hook',
      })),
  );
  const ofEvents = index
    .triggeredBy('event')
    .flatMap(({ api, trigger }) =>
      plugins
        .filter(({ emits }) => emits?.some((topic) => matchesPattern(trigger.topic, topic)))
        .map(({ name }): Link => ({ from: name, to: ownerOf(api.description), kind: 'event' })),
    );
  return [...ofHooks, ...ofEvents];
}
