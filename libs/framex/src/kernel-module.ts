import {
  type DynamicModule,
  type FactoryProvider,
  Module,
  type ModuleMetadata,
  type Provider,
} from '@nestjs/common';
import { ConfigModule, registerAs } from '@nestjs/config';
import { ModulesContainer } from '@nestjs/core';
import { authProvider } from '#auth';
import { clusterProvider } from '#cluster';
import { BootError, Settings } from '#config';
import {
  ApiCaller,
  ApiRegistry,
  Directory,
  Dispatcher,
  Lifecycle,
  mockSource,
  PluginApiService,
  type PluginDefinition,
  PluginDirectory,
  ROLE,
} from '#core';
import { dashboardProvider } from '#dashboard';
import { eventProviders } from '#events';
import { httpProviders, RunTimeApiController } from '#http';
import { McpService } from '#mcp';
import { FunctionServer } from '#proxy';
import { AppTasks } from '#remote';
import { storeProviders } from '#store';
import { telemetryProviders } from '#telemetry';
import { type Launch, roleOf } from './launch.js';

@Module({})
class FramexKernelModule {
  constructor(modules: ModulesContainer) {
    const [own, second] = [...modules].filter(
      ([, { metatype }]) => metatype === FramexKernelModule,
    );
    if (second)
      throw new BootError(
        'FramexModule.forRoot() is imported twice. Keep one, and use FramexModule.forPlugin() elsewhere.',
      );
    // `app.get(PluginApiService)` takes the last module's, which must be ours and not a plugin's.
    if (own && modules.delete(own[0])) modules.set(...own);
  }
}

interface KernelParts extends Pick<ModuleMetadata, 'imports'> {
  readonly launch: Launch;
  readonly settings: FactoryProvider;
  /** Plugins that this process knows of but does not construct. */
  readonly elsewhere: PluginDefinition[];
}

/** The services that every plugin shares. A feature that is off provides `null` and loads nothing. */
export function kernelModule({
  launch,
  settings,
  elsewhere,
  imports = [],
}: KernelParts): DynamicModule {
  const providers: Provider[] = [
    settings,
    {
      provide: ROLE,
      inject: [Settings],
      useFactory: ({ values }: Settings) => roleOf(values, launch),
    },
    { provide: ApiRegistry, useFactory: () => createRegistry(launch) },
    Dispatcher,
    Lifecycle,
    { provide: PluginDirectory, useClass: Directory },
    {
      provide: PluginApiService,
      inject: [ApiRegistry, Dispatcher],
      useFactory: (registry: ApiRegistry, dispatcher: Dispatcher) =>
        new ApiCaller(registry, dispatcher),
    },
    ...httpProviders,
    ...telemetryProviders,
    ...storeProviders,
    ...eventProviders,
    clusterProvider(elsewhere),
    authProvider,
    FunctionServer,
    AppTasks,
    McpService,
    dashboardProvider,
  ];
  const config = configNamespace();
  return {
    module: FramexKernelModule,
    global: true,
    imports: [...imports, config],
    controllers: [RunTimeApiController],
    providers,
    exports: [...providers, config],
  };
}

function createRegistry({ mocks }: Launch): ApiRegistry {
  const registry = new ApiRegistry();
  if (mocks) registry.set(mockSource(mocks));
  return registry;
}

/** Serves the settings as `framex.*`. `forFeature` leaves the host's values and `process.env` alone. */
function configNamespace(): DynamicModule {
  const namespace = registerAs('framex', () => ({}));
  const feature = ConfigModule.forFeature(namespace);
  const fromSettings = {
    provide: namespace.KEY,
    inject: [Settings],
    useFactory: ({ values }: Settings) => values,
  };
  return {
    ...feature,
    providers: feature.providers?.map((provider) =>
      'provide' in provider && provider.provide === namespace.KEY ? fromSettings : provider,
    ),
  };
}
