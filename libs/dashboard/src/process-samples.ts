import type { MemberInfo } from '#core';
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
    cluster?.members.filter(
      ({ state, plugins: hosted }) => state === 'serving' && Object.hasOwn(hosted, plugin),
    ) ?? [];
  const memoryOf = (plugin: string): number[] =>
    cluster
      ? serving(plugin).flatMap(({ id }) => loads.get(id)?.memory ?? [])
      : [process.memoryUsage.rss()];
  const counts = new Map(missing.map((name) => [name, 0]));
  for (const { name, state, replicas } of plugins)
    counts.set(name, state === 'running' ? replicas : 0);
  const disabled = plugins.flatMap(({ name, state }) => (state === 'disabled' ? name : []));

  return {
    replicas: [...counts].map(([name, count]) => of(name, count)),
    wanted: [...counts.keys()].map((name) => {
      const own = summaries.find((each) => each.plugins.includes(name));
      return of(name, disabled.includes(name) ? 0 : (own?.wanted ?? 1));
    }),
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
