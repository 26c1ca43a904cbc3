import { ownerOf } from '../registry/api-description.js';
import type { ApiRegistry } from '../registry/api-registry.js';

/** A sentence that names the hooks which stop when a plugin is disabled, if it has any. */
export function describeLiftedHooks({ index }: ApiRegistry, plugin: string): string | undefined {
  const targets = index
    .triggeredBy('hook')
    .filter(({ api: { description } }) =>
      [description.plugin, ownerOf(description)].includes(plugin),
    )
    .map(({ api, trigger }) => `${api.description.handlerName} on "${trigger.target}"`);
  return targets.length
    ? `Calls go on without its hooks: ${[...new Set(targets)].join(', ')}.`
    : undefined;
}
