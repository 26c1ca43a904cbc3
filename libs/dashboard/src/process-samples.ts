import { type MemberInfo, serves } from '#core';
import type { Measures, ServiceView } from './service-view.js';

export interface Sample {
  labels: Record<string, string | number>;
  value: number;
  metricName?: string;
}

/** What the metrics say of the processes that run each plugin. */
export function processSamples(
  view: ServiceView,
  { loads, silent }: Measures,
): Record<'replicas' | 'wanted' | 'silent' | 'restarts' | 'memory', Sample[]> {
  const { cluster } = view;
  const { summaries = [], missing = [] } = cluster?.replicas ?? {};
  const plugins = view.plugins();
  const of = (plugin: string, value: number, more = {}): Sample => ({
    labels: { plugin, ...more },
    value,
  });
  const serving = (plugin: string): MemberInfo[] =>
    cluster?.members.filter((member) => serves(member, plugin)) ?? [];
  const memoryOf = (plugin: string): number[] =>
    cluster
      ? serving(plugin).flatMap(({ id }) => loads.get(id)?.memory ?? [])
      : [process.memoryUsage.rss()];
  const unlisted = missing.filter((name) => !plugins.some((each) => each.name === name));

  return {
    replicas: [
      ...unlisted.map((name) => of(name, 0)),
      ...plugins.map(({ name, state, replicas }) => of(name, state === 'running' ? replicas : 0)),
    ],
    wanted: [
      ...unlisted.map((name) => of(name, 1)),
      ...plugins.map(({ name, state, wanted = 1 }) => of(name, state === 'disabled' ? 0 : wanted)),
    ],
    silent: plugins.map(({ name }) =>
      of(name, serving(name).filter(({ id }) => silent.includes(id)).length),
    ),
    restarts: summaries.flatMap(({ plugins: names, restarts }) =>
      names.flatMap((name) =>
        Object.entries(restarts).map(([reason, count]) => of(name, count, { reason })),
      ),
    ),
    memory: plugins.flatMap(({ name }) => {
      const sizes = memoryOf(name);
      return sizes.length ? of(name, Math.max(...sizes)) : [];
    }),
  };
}
