import { type FramexSettings, foldKey } from '#config';

/** The plugins that share a process in a cluster. A plugin that is in none of `cluster.groups` is a group of its own. */
export interface Group {
  readonly name: string;
  /** As in `group "accounts"` or `plugin "users"`. No two groups have the same. */
  readonly label: string;
}

/** Its plugins run in the process that has the port, beside the app's own controllers. */
export const INGRESS: Group = { name: 'ingress', label: 'group "ingress"' };

/** The key of `cluster.groups` that lists this very name. */
export function groupNaming({ cluster }: FramexSettings, plugin: string): string | undefined {
  return Object.entries(cluster.groups ?? {}).find(([, names]) =>
    names.some((name) => foldKey(name) === foldKey(plugin)),
  )?.[0];
}

export function groupOf(
  settings: FramexSettings,
  { name: own, extends: plugin = own }: { name: string; extends?: string },
): Group {
  // The proxy relays bytes from the port, so it stays with the port.
  if (plugin === 'proxy' && settings.server.enableProxy) return INGRESS;
  const name = groupNaming(settings, plugin) ?? groupNaming(settings, '*');
  if (name === undefined) return { name: plugin, label: `plugin "${plugin}"` };
  return name === INGRESS.name ? INGRESS : { name, label: `group "${name}"` };
}
