import { Module } from '@nestjs/common';
import { BootError, Settings } from '#config';
import {
  ApiRegistry,
  CLUSTER,
  type Cluster,
  Dispatcher,
  isLoopback,
  Lifecycle,
  PluginDirectory,
  ROLE,
  type Role,
} from '#core';
import { Metrics } from './metrics.js';
import { METRICS_TOPIC, ServiceView } from './service-view.js';

async function createDashboard(
  { values: { server } }: Settings,
  role: Role,
  registry: ApiRegistry,
  dispatcher: Dispatcher,
  lifecycle: Lifecycle,
  directory: PluginDirectory,
  cluster: Cluster | null,
): Promise<Metrics | null> {
  const shows = role.ingress && (server.enableDashboard ?? role.supervises);
  // Every member of a cluster counts, since any ingress may ask.
  if (!shows && !cluster) return null;
  const metrics = new Metrics();
  dispatcher.observers.push((call, api) => metrics.observe(call, api));
  cluster?.answer(METRICS_TOPIC, () => metrics.snapshot());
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
      new ServiceView({ registry, dispatcher, directory, metrics, cluster }),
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
