import type { DynamicModule, Provider, Type } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { BootError } from '#common';
import type { PluginDefinition } from '../definition/define-plugin.js';
import type { ContainerModule } from '../internals/container-module.js';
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

const PLUGIN = 'FRAMEX_PLUGIN';
const UNITS = 'FRAMEX_UNITS';

/** By the name of a module, which is all that Nest's errors tell of it. */
const PLUGIN_NAMES = new Map<string, string>();

interface Provided {
  readonly definition: PluginDefinition;
  readonly config?: object;
}

/** The plugin whose module this is, if any. */
export function pluginOfModule({ providers }: ContainerModule): PluginDefinition | undefined {
  return (providers.get(PLUGIN)?.instance as Provided | undefined)?.definition;
}

export function pluginOfModuleNamed(name: string): string | undefined {
  return PLUGIN_NAMES.get(name);
}

/** For a module whose providers Nest has left unconstructed, in its preview mode: tells the app of the plugin and its APIs. */
export async function attachUnconstructed(
  { providers }: ContainerModule,
  lifecycle: Lifecycle,
): Promise<void> {
  const provided = providers.get(PLUGIN)?.instance as Provided;
  const runtime = await addRuntime(provided, lifecycle);
  // Nest would not construct units that are request-scoped either.
  if (providers.get(UNITS)?.isDependencyTreeStatic())
    runtime.attach(
      provided.definition.units.map(({ type }) => Object.create(type.prototype as object) as never),
    );
}

async function addRuntime(
  { definition, config: given }: Provided,
  lifecycle: Lifecycle | undefined,
): Promise<PluginRuntime> {
  const { name } = definition.metadata;
  if (!lifecycle)
    throw new BootError(
      `Plugin "${name}" has no FrameX to run in. Import FramexModule.forRoot() once, in the root module.`,
    );
  const { host } = lifecycle;
  const value = await readPluginConfig(definition, host.settings, given);
  if (value) host.settings.values.plugins[name] = value;
  return lifecycle.add(new PluginRuntime(definition, { value, given }, host));
}

/** The module of one plugin. It exports nothing, so the plugin's providers are its own. */
export function createPluginModule(
  definition: PluginDefinition,
  parts: PluginModuleParts,
): DynamicModule {
  const { type, metadata, units } = definition;
  const module = Object.defineProperty(class {}, 'name', { value: `${type.name}Module` });
  PLUGIN_NAMES.set(module.name, metadata.name);
  if (metadata.mount === 'root') followRouterModule(module, type);

  const providers: Provider[] = [
    { provide: PLUGIN, useValue: { definition, config: parts.config } satisfies Provided },
    {
      provide: PluginRuntime,
      inject: [PLUGIN, { token: Lifecycle, optional: true }],
      useFactory: addRuntime,
    },
    {
      provide: PluginApiService,
      inject: [PluginRuntime],
      useFactory: (runtime: PluginRuntime) =>
        new ApiCaller(runtime.host.registry, runtime.host.dispatcher, runtime),
    },
    { provide: PluginContext, inject: [PluginRuntime], useFactory: createPluginContext },
    {
      provide: UNITS,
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
