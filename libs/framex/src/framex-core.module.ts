import {
  type DynamicModule,
  type FactoryProvider,
  Inject,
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
  closeFolder,
  CurrentCall,
  Directory,
  Dispatcher,
  Lifecycle,
  PluginApiService,
  type PluginDefinition,
  PluginDirectory,
  pluginOfModule,
  ROLE,
} from '#core';
import { FramexDashboardModule } from '#dashboard';
import { FramexDatabaseModule } from '#database';
import { FramexEventsModule } from '#events';
import { FramexHttpModule } from '#http';
import { FramexJobsModule } from '#jobs';
import { FramexMcpModule } from '#mcp';
import { FramexProxyModule } from '#proxy';
import { FramexRemoteModule } from '#remote';
import { FramexStoreModule } from '#store';
import { FramexTelemetryModule } from '#telemetry';
import { AppOutline } from './app-wide/app-outline.js';
import { AppWide } from './app-wide/app-wide.js';
import { StorageCheck } from './checks/storage-check.js';
import { PluginChecks } from './checks/plugin-checks.js';
import type { AppRoot } from './deferred-module.js';
import { preferGlobalConfig } from './internals/config-namespace.js';
import { preferModule } from './internals/prefer-module.js';
import { rootOf } from './internals/root-of.js';
import { type Launch, roleOf } from './launch.js';
import { mockSource } from './mocks.js';
import { publishImports } from './publish-imports.js';
import { registerCarriers } from './register-carriers.js';

interface CoreOptions extends Pick<ModuleMetadata, 'imports'> {
  readonly launch: Launch;
  readonly settings: FactoryProvider;
  /** The settings as a namespace of `@nestjs/config`, where that can be loaded. */
  readonly config?: DynamicModule;
  /** Plugins that this process knows of but does not construct. */
  readonly elsewhere: PluginDefinition[];
  readonly root: AppRoot;
}

/** Joins the features. It is global, so each can inject what the others export without importing them. */
@Module({})
export class FramexCoreModule {
  constructor(
    modules: ModulesContainer,
    lifecycle: Lifecycle,
    @Inject(AppOutline) outline: AppOutline,
  ) {
    checkNestMetadata();
    const [own, second] = [...modules].filter(([, { metatype }]) => metatype === FramexCoreModule);
    if (second)
      throw new BootError(
        'FramexModule.forRoot() is imported twice. Keep one, and use FramexModule.forPlugin() elsewhere.',
      );
    // `app.get(PluginApiService)` must give ours, which may call anything, and not a plugin's.
    if (own) preferModule(modules, own[0]);
    const { role, settings } = lifecycle.host;
    if (!role.inspecting) closeFolder(settings.values.dataDir);
    lifecycle.attach('plugins', {
      prepare() {
        registerCarriers(modules, lifecycle.host);
        publishImports(outline, lifecycle);
      },
    });
  }

  static forRoot({
    launch,
    settings,
    config,
    elsewhere,
    root,
    imports = [],
  }: CoreOptions): DynamicModule {
    const features = [
      FramexHttpModule,
      FramexAuthModule,
      FramexCacheModule,
      FramexProxyModule,
      FramexRemoteModule,
      FramexDatabaseModule,
      FramexClusterModule.forRoot(elsewhere),
      FramexStoreModule,
      FramexEventsModule,
      FramexJobsModule,
      FramexMcpModule,
      FramexTelemetryModule,
      FramexDashboardModule,
      ...(config ? [config] : []),
    ];
    const providers = [settings, ...coreProviders(launch)];
    return {
      module: FramexCoreModule,
      global: true,
      imports: [
        ...imports,
        ...features,
        ...(config && settings.inject?.length
          ? [preferGlobalConfig(FramexCoreModule, config)]
          : []),
      ],
      providers: [
        ...providers,
        outlineProvider(root, elsewhere),
        AppWide,
        PluginChecks,
        StorageCheck,
      ],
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

function outlineProvider(root: AppRoot, elsewhere: PluginDefinition[]): Provider {
  return {
    provide: AppOutline,
    inject: [ModulesContainer],
    useFactory(modules: ModulesContainer) {
      const here = [...modules.values()].flatMap((module) => pluginOfModule(module) ?? []);
      return AppOutline.of(root ?? rootOf(modules), [...new Set([...here, ...elsewhere])]);
    },
  };
}

function createRegistry({ mocks }: Launch): ApiRegistry {
  const registry = new ApiRegistry();
  if (mocks) registry.set(mockSource(mocks));
  return registry;
}
