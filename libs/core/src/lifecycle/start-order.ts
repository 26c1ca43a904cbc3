import type { PluginDescription } from '../registry/api.js';
import type { ApiRegistry } from '../registry/api-registry.js';

/** The other plugins whose APIs a plugin declared, and the one that it extends. */
export function dependenciesOf(plugin: PluginDescription, { index }: ApiRegistry): string[] {
  const apis = [...plugin.requires, ...plugin.optional].flatMap(
    (name) => index.byName.get(name) ?? [],
  );
  const owners = apis.map(({ description }) => description.extension ?? description.plugin);
  return [...new Set([...(plugin.extends ? [plugin.extends] : []), ...owners])].filter(
    (name) => name !== plugin.name,
  );
}

/** Each plugin after those that it needs. A cycle is cut where it closes. */
export function startOrder(registry: ApiRegistry): string[] {
  const waiting = new Map(registry.plugins.map((plugin) => [plugin.name, plugin]));
  const order: string[] = [];
  const visit = (name: string): void => {
    const plugin = waiting.get(name);
    if (!plugin) return;
    waiting.delete(name);
    dependenciesOf(plugin, registry).forEach(visit);
    order.push(name);
  };
  [...waiting.keys()].forEach(visit);
  return order;
}
