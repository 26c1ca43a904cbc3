import { BootError, isSlipOf, suggest } from '#common';
import { foldKey, type Settings } from '#config';
import type { PluginRuntime } from '../plugin/plugin-runtime.js';
import type { ApiRegistry } from '../registry/api-registry.js';

/** A misspelt name would leave a plugin serving, or on its defaults. With a shared broker, the name may be a worker's. */
export function checkNearNames({ plugins }: ApiRegistry, settings: Settings): void {
  const { disabledPlugins, cluster } = settings.values;
  const names = plugins.map(({ name }) => name);
  const serving = names.filter((name) => !disabledPlugins.includes(name));
  for (const given of disabledPlugins.filter((name) => !names.includes(name))) {
    const near = cluster.servers.length
      ? serving.filter((name) => foldKey(name) === foldKey(given))
      : serving;
    const hint = suggest(given, near);
    if (hint)
      throw new BootError(
        `disabled_plugins names "${given}", which is not loaded, and a plugin with nearly that name would serve.${hint} Correct the name, or remove it.`,
      );
  }

  const configured = cluster.servers.length ? [] : settings.configuredPlugins;
  for (const given of without(configured, names)) {
    const meant = without(names, configured).find((name) => isSlipOf(given, name));
    if (meant)
      throw new BootError(
        `[plugins] names "${given}", which is not loaded, and "${meant}" would run on its defaults. Correct the name, or give that plugin a table too, which may be empty.`,
      );
  }
}

function without(names: string[], others: string[]): string[] {
  const folded = new Set(others.map(foldKey));
  return names.filter((name) => !folded.has(foldKey(name)));
}

/** Settings may name a plugin that a worker brings, so a stray name is only a warning. */
export function checkSettingNames(
  registry: ApiRegistry,
  settings: Settings,
  runtimes: readonly PluginRuntime[],
): string[] {
  const plugins = registry.plugins.map(({ name }) => name);
  const units = [
    ...runtimes.flatMap((runtime) => runtime.units.map(({ name }) => name)),
    ...registry.index.apis.flatMap(({ description }) => description.unit ?? []),
  ];
  const hintFor = (name: string, known: string[]): string =>
    Object.hasOwn(settings.values.cluster.groups ?? {}, name)
      ? " It is a group, so name the group's plugins."
      : suggest(name, known);
  const stray = (key: string, names: string[], known: string[]): string[] =>
    without(names, known).map(
      (name) => `${key} names "${name}", which is not loaded.${hintFor(name, known)}`,
    );
  const { units: limits, disabledPlugins, cluster, server } = settings.values;
  return [
    ...stray('[plugins]', settings.configuredPlugins, plugins),
    ...stray('[units]', Object.keys(limits), [...plugins, ...units]),
    ...stray('disabled_plugins', disabledPlugins, plugins),
    // It is mostly for workers' plugins.
    ...stray(
      'server.ready_ignores',
      cluster.servers.length ? [] : (server.readyIgnores ?? []),
      plugins,
    ),
    ...stray('[cluster.groups]', Object.values(cluster.groups ?? {}).flat(), [...plugins, '*']),
  ];
}
