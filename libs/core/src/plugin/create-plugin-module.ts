import type { DynamicModule, Provider, Type } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { BootError } from '#common';
import type { PluginDefinition } from '../definition/define-plugin.js';
import { followRouterModule } from '../internals/nest-metadata.js';
import { Lifecycle } from '../lifecycle/lifecycle.js';
import { ApiCaller } from '../services/api-caller.js';
import { PluginApiService } from '../services/plugin-api.service.js';
import { createPluginContext, PluginContext } from '../services/plugin-context.js';
import { PluginRuntime } from './plugin-runtime.js';
import { readPluginConfig } from './read-plugin-config.js';

export interface PluginModuleParts {
  readonly config?: object;
  readonly controllers: Type[];
  /** Services of higher libs that are scoped to a plugin. */
  readonly providers: Provider[];
}

const DEFINITION = 'framex:definition';

/** The plugin that a module was made for, if it was. */
export function pluginOfModule(module: object): PluginDefinition | undefined {
  return Reflect.getOwnMetadata(DEFINITION, module) as PluginDefinition | undefined;
}

/** The module of one plugin. It exports nothing, so the plugin's providers are its own. */
export function createPluginModule(
  definition: PluginDefinition,
  parts: PluginModuleParts,
): DynamicModule {
  const { type, metadata, units } = definition;
  const module = Object.defineProperty(class {}, 'name', { value: `${type.name}Module` });
  Reflect.defineMetadata(DEFINITION, definition, module);
  if (metadata.mount === 'root') followRouterModule(module, type);

  const providers: Provider[] = [
    {
      provide: PluginRuntime,
      inject: [{ token: Lifecycle, optional: true }],
      async useFactory(lifecycle: Lifecycle | undefined) {
        if (!lifecycle)
          throw new BootError(
            `Plugin "${metadata.name}" has no FrameX to run in. Import FramexModule.forRoot() once, in the root module.`,
          );
        const { host } = lifecycle;
        const { settings } = host;
        const config = {
          value: await readPluginConfig(definition, settings, parts.config),
          given: parts.config,
        };
        if (config.value) settings.values.plugins[metadata.name] = config.value;
        return lifecycle.add(new PluginRuntime(definition, config, host));
      },
    },
    {
      provide: PluginApiService,
      inject: [PluginRuntime],
      useFactory: (runtime: PluginRuntime) =>
        new ApiCaller(runtime.host.registry, runtime.host.dispatcher, runtime),
    },
    { provide: PluginContext, inject: [PluginRuntime], useFactory: createPluginContext },
    {
      provide: 'FRAMEX_UNITS',
      inject: [PluginRuntime, ModuleRef, ...units.map(({ token }) => token)],
      useFactory(
        runtime: PluginRuntime,
        moduleRef: ModuleRef,
        ...instances: Parameters<PluginRuntime['attach']>[0]
      ) {
        runtime.constraints.moduleRef = moduleRef;
        runtime.attach(instances);
        // Nest destroys modules one by one, so calls drain before what this module imports closes.
        return { onModuleDestroy: runtime.host.shutdown };
      },
    },
  ];
  if (metadata.configClass) {
    providers.push({
      provide: metadata.configClass,
      inject: [PluginRuntime],
      useFactory: (runtime: PluginRuntime) => runtime.config.value,
    });
  }

  return {
    module,
    imports: metadata.imports ?? [],
    controllers: parts.controllers,
    providers: [...(metadata.providers ?? []), ...providers, ...parts.providers, type as Type],
  };
}
