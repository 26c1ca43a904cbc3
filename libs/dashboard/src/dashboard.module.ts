import { Module } from '@nestjs/common';
import { Settings } from '#config';
import {
  ApiRegistry,
  type Cluster,
  CLUSTER,
  Dispatcher,
  type Jobs,
  JOBS,
  Lifecycle,
  PluginDirectory,
  type Role,
  ROLE,
} from '#core';
import { Metrics, type Snapshot } from './metrics.js';
import type { PluginSettings } from './service-view.js';
import { shareHistory } from './share-history.js';
import { LAST_METRICS_TOPIC, METRICS_TOPIC, SETTINGS_TOPIC } from './topics.js';

async function createDashboard(
  settings: Settings,
  role: Role,
  registry: ApiRegistry,
  dispatcher: Dispatcher,
  lifecycle: Lifecycle,
  directory: PluginDirectory,
  jobs: Jobs,
  cluster: Cluster | null,
): Promise<Metrics | null> {
  const { server } = settings.values;
  const shows =
    role.ingress && (server.enableDashboard ?? (role.checks ? server.useCluster : role.supervises));
  // Every member of a cluster counts, since any ingress may ask.
  if (!shows && !cluster) return null;
  const metrics = new Metrics();
  dispatcher.observers.push((call, api) => metrics.observe(call, api));
  const history = server.enableDashboard === false ? undefined : shareHistory(cluster);
  if (history) dispatcher.observers.push((call, api) => history.observe(call, api));
  cluster?.answer(METRICS_TOPIC, () => metrics.snapshot());
  const ownSettings = (): PluginSettings =>
    Object.fromEntries(lifecycle.hosted.map(({ name }) => [name, settings.listPlugin(name)]));
  cluster?.answer(SETTINGS_TOPIC, ownSettings);
  // What it has counted since the last scrape would go with it.
  if (cluster && !role.transient)
    lifecycle.attach('dashboard', {
      stop: () =>
        cluster.isConnected &&
        cluster.ask(LAST_METRICS_TOPIC, [cluster.id, metrics.snapshot()], 0.5, 'ingress'),
    });
  if (!shows || !history) return metrics;

  const { DashboardServer } = await import('./dashboard-server.js');
  const { ServiceView } = await import('./service-view.js');
  const view = new ServiceView({
    registry,
    dispatcher,
    directory,
    jobs,
    metrics,
    history,
    cluster,
    ownSettings,
  });
  cluster?.answer(LAST_METRICS_TOPIC, (last) =>
    view.counts.depart(...(last as [string, Snapshot])),
  );
  lifecycle.attach('dashboard', new DashboardServer(settings.values, view, directory));
  return metrics;
}

/** Metrics, and the dashboard on a port of its own. */
@Module({
  providers: [
    {
      provide: Metrics,
      inject: [Settings, ROLE, ApiRegistry, Dispatcher, Lifecycle, PluginDirectory, JOBS, CLUSTER],
      useFactory: createDashboard,
    },
  ],
})
export class FramexDashboardModule {}
