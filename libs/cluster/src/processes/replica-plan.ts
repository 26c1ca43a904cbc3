import type { FramexSettings, UnitLimits } from '#config';
import {
  type Group,
  groupOf,
  HEALTH_CHECK_TIMEOUT,
  type PluginDefinition,
  resolveLimits,
} from '#core';
import type { Scaling } from './wanted-replicas.js';

const HEALTH_CHECK_PERIOD = 15;

/** A unit, with the limits that its code asks for. */
export interface DeclaredUnit {
  readonly plugin: string;
  readonly name: string;
  readonly limits?: UnitLimits;
}

export interface GroupMembers {
  readonly group: Group;
  readonly plugins: readonly string[];
  readonly units: readonly DeclaredUnit[];
}

/** How one group runs. */
export interface ReplicaPlan {
  readonly scaling: Scaling;
  /** In bytes. */
  readonly maxMemory: number;
  /** In seconds. */
  readonly health: { readonly period: number; readonly timeout: number };
}

export function unitsOf(definitions: PluginDefinition[]): DeclaredUnit[] {
  return definitions.flatMap(({ describer: { plugin }, units }) =>
    units.map(({ name, limits }) => ({ plugin, name, limits })),
  );
}

export function groupsOf(
  settings: FramexSettings,
  definitions: PluginDefinition[],
): GroupMembers[] {
  const groups = new Map<string, { group: Group; members: PluginDefinition[] }>();
  for (const definition of definitions) {
    const group = groupOf(settings, definition.metadata);
    const { members = [] } = groups.get(group.label) ?? {};
    groups.set(group.label, { group, members: [...members, definition] });
  }
  return [...groups.values()].map(({ group, members }) => ({
    group,
    plugins: members.map(({ metadata }) => metadata.name),
    units: unitsOf(members),
  }));
}

/** A group gets the most that any of its units asks for. */
export function planReplicas(
  settings: FramexSettings,
  units: readonly DeclaredUnit[],
): ReplicaPlan {
  const limits = units.map((unit) => resolveLimits(settings, unit.plugin, unit.name, unit.limits));
  const scaled = limits.flatMap(({ autoscalingConfig }) => autoscalingConfig ?? []);
  const min = Math.max(
    1,
    ...limits.map(
      (each) => (each.autoscalingConfig ?? { minReplicas: each.numReplicas }).minReplicas ?? 1,
    ),
  );
  const memory = limits.flatMap(({ maxMemory }) => maxMemory ?? []);
  return {
    scaling: {
      min,
      max: Math.max(min, ...scaled.map(({ maxReplicas = 1 }) => maxReplicas)),
      target: Math.min(...scaled.map(({ targetOngoingRequests = 2 }) => targetOngoingRequests)),
      upDelay: Math.min(...scaled.map(({ upscaleDelayS = 30 }) => upscaleDelayS)),
      downDelay: Math.max(...scaled.map(({ downscaleDelayS = 600 }) => downscaleDelayS)),
    },
    maxMemory: memory.length ? Math.max(...memory) : Infinity,
    health: {
      period: Math.min(...limits.map((each) => each.healthCheckPeriodS ?? HEALTH_CHECK_PERIOD)),
      timeout: Math.max(...limits.map((each) => each.healthCheckTimeoutS ?? HEALTH_CHECK_TIMEOUT)),
    },
  };
}
