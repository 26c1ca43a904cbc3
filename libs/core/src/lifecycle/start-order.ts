import type { Api } from '../registry/api.js';
import { matchesApi, ownerOf, type PluginDescription } from '../registry/api-description.js';
import type { ApiRegistry } from '../registry/api-registry.js';

/**
 * By plugin, the others that it needs: the one that it extends, and the owners of the APIs that it
 * declared. `withHooks` adds the plugins that it hooks by name, and those whose hooks run when it calls.
 */
export function dependenciesOf(
  { index, plugins }: ApiRegistry,
  withHooks = false,
): Map<string, string[]> {
  const hooks = (withHooks ? index.triggeredBy('hook') : []).map(({ api, trigger }) => ({
    owner: ownerOf(api.description),
    target: trigger.target,
  }));
  const named = (names: readonly string[]): Api[] =>
    names.flatMap((name) => index.byName.get(name) ?? []);

  const needsOf = ({ name, requires, optional, extends: base }: PluginDescription): string[] => {
    const called = named([...requires, ...optional]);
    const hooked = named(hooks.filter(({ owner }) => owner === name).map(({ target }) => target));
    const watchers = hooks.filter(({ target }) =>
      called.some(({ description }) => matchesApi(target, description)),
    );
    return [
      ...new Set([
        base ?? name,
        ...[...called, ...hooked].map(({ description }) => ownerOf(description)),
        ...watchers.map(({ owner }) => owner),
      ]),
    ].filter((other) => other !== name);
  };
  return new Map(plugins.map((plugin) => [plugin.name, needsOf(plugin)]));
}

/** Each plugin, or each group of them, after those that it needs. A cycle is cut where it closes. */
export function startOrder(
  registry: ApiRegistry,
  groupOf = (plugin: string): string => plugin,
): string[] {
  const waiting = new Map<string, string[]>();
  for (const [plugin, needs] of dependenciesOf(registry, true))
    waiting.set(groupOf(plugin), [...(waiting.get(groupOf(plugin)) ?? []), ...needs.map(groupOf)]);
  const order: string[] = [];
  const visit = (name: string): void => {
    const needs = waiting.get(name);
    if (!needs) return;
    waiting.delete(name);
    needs.forEach(visit);
    order.push(name);
  };
  [...waiting.keys()].forEach(visit);
  return order;
}
