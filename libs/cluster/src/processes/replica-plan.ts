import type { FramexSettings } from '#config';
import {
  type Group,
  groupOf,
  HEALTH_CHECK_TIMEOUT,
  type PluginDefinition,
  resolveLimits,
} from '#core';

const HEALTH_CHECK_PERIOD = 15;

/** How one group runs. */
export interface ReplicaPlan {
  readonly group: Group;
  readonly plugins: readonly string[];
  readonly count: number;
  /** In seconds. */
  readonly health: { readonly period: number; readonly timeout: number };
}

/** A group gets the most that any of its units asks for. */
export function planReplicas(
  settings: FramexSettings,
  definitions: PluginDefinition[],
): ReplicaPlan[] {
  const groups = new Map<string, { group: Group; members: PluginDefinition[] }>();
  for (const definition of definitions) {
    const group = groupOf(settings, definition.metadata);
    const { members = [] } = groups.get(group.label) ?? {};
    groups.set(group.label, { group, members: [...members, definition] });
  }
  return [...groups.values()].map(({ group, members }) => {
    const limits = members.flatMap(({ describer, units }) =>
      units.map((unit) => resolveLimits(settings, describer.plugin, unit.name, unit.limits)),
    );
    return {
      group,
      plugins: members.map(({ metadata }) => metadata.name),
      count: Math.max(...limits.map(({ numReplicas = 1 }) => numReplicas)),
      health: {
        period: Math.min(...limits.map((each) => each.healthCheckPeriodS ?? HEALTH_CHECK_PERIOD)),
        timeout: Math.max(
          ...limits.map((each) => each.healthCheckTimeoutS ?? HEALTH_CHECK_TIMEOUT),
        ),
      },
    };
  });
}
