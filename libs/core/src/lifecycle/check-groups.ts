import { BootError } from '#common';
import type { FramexSettings } from '#config';
import { groupNaming, groupOf } from '../plugin/group.js';
import type { PluginDescription } from '../registry/api-description.js';

/** Throws if `cluster.groups` puts a plugin where it cannot run. */
export function checkGroups(settings: FramexSettings, plugins: readonly PluginDescription[]): void {
  for (const plugin of plugins) {
    const named = groupNaming(settings, plugin.name);
    if (named === undefined || groupOf(settings, plugin).label === `group "${named}"`) continue;
    throw new BootError(
      `cluster.groups.${named} has "${plugin.name}", which ${
        plugin.extends
          ? `runs with the plugin that it extends. Name "${plugin.extends}" in its place.`
          : 'stays in the process that has the port. Take it out.'
      }`,
    );
  }
}
