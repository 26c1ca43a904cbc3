import { type DynamicModule, Module, type Provider } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { BootError } from '#common';
import { Settings } from '#config';
import {
  ApiRegistry,
  CLUSTER,
  Dispatcher,
  HTTP_SURFACE,
  type HttpSurface,
  Lifecycle,
  type PluginDefinition,
  ROLE,
  type Role,
} from '#core';

/** The other processes of the service. In local mode, no NATS client is loaded. */
@Module({})
export class FramexClusterModule {
  /** Loads its code before its provider would. */
  static async preload(): Promise<void> {
    await import('./join-cluster.js');
  }

  /** `elsewhere` are the plugins that an ingress is to run in replicas. */
  static forRoot(elsewhere: PluginDefinition[]): DynamicModule {
    return {
      module: FramexClusterModule,
      providers: [clusterProvider(elsewhere)],
      exports: [CLUSTER],
    };
  }
}

function clusterProvider(elsewhere: PluginDefinition[]): Provider {
  return {
    provide: CLUSTER,
    inject: [Settings, ROLE, ApiRegistry, Dispatcher, Lifecycle, HTTP_SURFACE, HttpAdapterHost],
    async useFactory(
      { values }: Settings,
      role: Role,
      registry: ApiRegistry,
      dispatcher: Dispatcher,
      lifecycle: Lifecycle,
      surface: HttpSurface,
      { httpAdapter }: HttpAdapterHost,
    ) {
      // No worker can find a private broker. A replica leaves the verdict to its ingress.
      if (role.isClustered && (values.cluster.servers.length > 0 || role.replicaOf !== undefined))
        registry.suppliers.push({ name: 'cluster worker', couldSupply: () => true });
      if (role.mode === 'local') return null;
      if (role.supervises && !('madeByFactory' in Object(httpAdapter))) {
        throw new BootError(
          'server.use_cluster runs the entry file again as each replica, which must open no port. Create the app with FramexFactory.create.',
        );
      }
      const { joinCluster } = await import('./join-cluster.js');
      const parts = { settings: values, role, registry, dispatcher, lifecycle, surface };
      return joinCluster(parts, elsewhere);
    },
  };
}
