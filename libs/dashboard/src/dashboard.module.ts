import { Module } from '@nestjs/common';
import { BootError, isLoopback } from '#common';
import { Settings } from '#config';
import {
  ApiRegistry,
  type Cluster,
  CLUSTER,
  Dispatcher,
  Lifecycle,
  PluginDirectory,
  type Role,
  ROLE,
} from '#core';
import { Metrics } from './metrics.js';
import { METRICS_TOPIC, type PluginSettings, ServiceView, SETTINGS_TOPIC } from './service-view.js';

async function createDashboard(
  settings: Settings,
  role: Role,
  registry: ApiRegistry,
  dispatcher: Dispatcher,
  lifecycle: Lifecycle,
  directory: PluginDirectory,
  cluster: Cluster | null,
): Promise<Metrics | null> {
  const { server } = settings.values;
  const shows =
    role.ingress && (server.enableDashboard ?? (role.checks ? server.useCluster : role.supervises));
  // Every member of a cluster counts, since any ingress may ask.
  if (!shows && !cluster) return null;
  const metrics = new Metrics();
  dispatcher.observers.push((call, api) => metrics.observe(call, api));
  cluster?.answer(METRICS_TOPIC, () => metrics.snapshot());
  const ownSettings = (): PluginSettings =>
    Object.fromEntries(lifecycle.hosted.map(({ name }) => [name, settings.listPlugin(name)]));
  cluster?.answer(SETTINGS_TOPIC, ownSettings);
  if (!shows) return metrics;

  if (!isLoopback(server.dashboardHost) && !server.dashboardKey) {
    throw new BootError(
      `The dashboard can disable plugins, and ${server.dashboardHost} is not a loopback address. Set server.dashboard_key.`,
    );
  }
  const { DashboardServer } = await import('./dashboard-server.js');
  lifecycle.attach(
    'dashboard',
    new DashboardServer(
      server,
      new ServiceView({ registry, dispatcher, directory, metrics, cluster, ownSettings }),
      directory,
    ),
  );
  return metrics;
}

/** Metrics, and the dashboard on a port of its own. */
@Module({
  providers: [
    {
      provide: Metrics,
      inject: [Settings, ROLE, ApiRegistry, Dispatcher, Lifecycle, PluginDirectory, CLUSTER],
      useFactory: createDashboard,
    },
  ],
})
export class FramexDashboardModule {}
