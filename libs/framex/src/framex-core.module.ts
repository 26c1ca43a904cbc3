import {
  type DynamicModule,
  type FactoryProvider,
  Module,
  type ModuleMetadata,
  type Provider,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { FramexAuthModule } from '#auth';
import { FramexCacheModule } from '#cache';
import { FramexClusterModule } from '#cluster';
import { BootError } from '#common';
import { Settings } from '#config';
import {
  ApiCaller,
  ApiRegistry,
  checkNestMetadata,
  CurrentCall,
  Directory,
  Dispatcher,
  Lifecycle,
  PluginApiService,
  type PluginDefinition,
  PluginDirectory,
  ROLE,
} from '#core';
import { FramexDashboardModule } from '#dashboard';
import { FramexEventsModule } from '#events';
import { FramexHttpModule } from '#http';
import { FramexMcpModule } from '#mcp';
import { FramexProxyModule } from '#proxy';
import { FramexRemoteModule } from '#remote';
import { FramexStoreModule } from '#store';
import { FramexTelemetryModule } from '#telemetry';
import { PluginChecks } from './checks/plugin-checks.js';
import { configNamespace } from './internals/config-namespace.js';
import { preferModule } from './internals/prefer-module.js';
import { type Launch, roleOf } from './launch.js';
import { mockSource } from './mocks.js';

interface CoreOptions extends Pick<ModuleMetadata, 'imports'> {
  readonly launch: Launch;
  readonly settings: FactoryProvider;
  /** Plugins that this process knows of but does not construct. */
  readonly elsewhere: PluginDefinition[];
}

/** Joins the features. It is global, so each can inject what the others export without importing them. */
@Module({})
export class FramexCoreModule {
  constructor(modules: ModulesContainer) {
    checkNestMetadata();
    const [own, second] = [...modules].filter(([, { metatype }]) => metatype === FramexCoreModule);
    if (second)
      throw new BootError(
        'FramexModule.forRoot() is imported twice. Keep one, and use FramexModule.forPlugin() elsewhere.',
      );
    // `app.get(PluginApiService)` must give ours, which may call anything, and not a plugin's.
    if (own) preferModule(modules, own[0]);
  }

  static forRoot({ launch, settings, elsewhere, imports = [] }: CoreOptions): DynamicModule {
    const features = [
      FramexHttpModule,
      FramexAuthModule,
      FramexCacheModule,
      FramexProxyModule,
      FramexRemoteModule,
      FramexClusterModule.forRoot(elsewhere),
      FramexStoreModule,
      FramexEventsModule,
      FramexMcpModule,
      FramexTelemetryModule,
      FramexDashboardModule,
      configNamespace(),
    ];
    const providers = [settings, ...coreProviders(launch)];
    return {
      module: FramexCoreModule,
      global: true,
      imports: [...imports, ...features],
      providers: [...providers, PluginChecks],
      exports: [...providers, ...features],
    };
  }
}

function coreProviders(launch: Launch): Provider[] {
  return [
    {
      provide: ROLE,
      inject: [Settings],
      useFactory: ({ values }: Settings) => roleOf(values, launch),
    },
    { provide: ApiRegistry, useFactory: () => createRegistry(launch) },
    Dispatcher,
    Lifecycle,
    CurrentCall,
    { provide: PluginDirectory, useClass: Directory },
    {
      provide: PluginApiService,
      inject: [ApiRegistry, Dispatcher],
      useFactory: (registry: ApiRegistry, dispatcher: Dispatcher) =>
        new ApiCaller(registry, dispatcher),
    },
  ];
}

function createRegistry({ mocks }: Launch): ApiRegistry {
  const registry = new ApiRegistry();
  if (mocks) registry.set(mockSource(mocks));
  return registry;
}
