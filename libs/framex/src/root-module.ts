import type { DynamicModule, FactoryProvider, ModuleMetadata } from '@nestjs/common';
import { BootError } from '#common';
import { type FramexSettingsInput, Settings } from '#config';
import { definePlugin, isPluginClass, type PluginClass, type PluginDefinition } from '#core';
import { loadPlugins } from '#loader';
import { ProxyPlugin } from '#proxy';
import { AppOutline } from './app-wide/app-outline.js';
import type { AppRoot } from './deferred-module.js';
import { FramexCoreModule } from './framex-core.module.js';
import { type Launch, roleOf } from './launch.js';
import { pluginModule } from './plugin-module.js';

export interface FramexModuleOptions {
  plugins?: readonly PluginClass[];
  /** They rank above settings files and below the environment. */
  settings?: FramexSettingsInput;
  /** Default: `config.toml`, else `config/config.toml`. With `false`, none. */
  configFile?: string | false;
}

export interface FramexModuleAsyncOptions
  extends Omit<FramexModuleOptions, 'settings'>, Pick<ModuleMetadata, 'imports'> {
  inject?: FactoryProvider['inject'];
  /** Gives settings, but no plugin lists: Nest fixes its modules before it runs factories. */
  useFactory: (...dependencies: never[]) => Promise<FramexSettingsInput> | FramexSettingsInput;
}

const PLUGIN_LISTS = ['loadPlugins', 'loadBuiltinPlugins', 'discoverPlugins'];

const BUILT_IN = {
  echo: async () => (await import('#echo')).EchoPlugin,
  proxy: () => Promise.resolve(ProxyPlugin),
};

class FramexPluginsModule {}

/** Reads the settings, loads the plugins that they name, and makes a module of each. */
export async function rootModule(
  options: FramexModuleOptions | FramexModuleAsyncOptions,
  launch: Launch,
  scanned: Promise<AppRoot>,
): Promise<DynamicModule> {
  const isAsync = 'useFactory' in options;
  const sources = {
    flags: launch.flags,
    isolated: launch.isolated,
    configFile: options.configFile,
    settings: isAsync ? undefined : options.settings,
  };
  const settings = new Settings({ ...sources, incomplete: isAsync });
  const {
    loadPlugins: entries,
    loadBuiltinPlugins,
    discoverPlugins = launch.discover ?? false,
  } = settings.values;

  const builtIn = await Promise.all(loadBuiltinPlugins.map((name) => BUILT_IN[name]()));
  const types = new Set<PluginClass>([
    ...builtIn,
    ...(options.plugins ?? []),
    ...(await loadPlugins(entries, discoverPlugins, isPluginClass)),
  ]);
  const definitions = [...types].map(definePlugin);

  // A factory may yet turn the cluster on or off, so under one the ingress constructs every plugin.
  const role = roleOf(
    isAsync
      ? { ...settings.values, server: { ...settings.values.server, useCluster: true } }
      : settings.values,
    launch,
  );
  const runsHere = ({ metadata }: PluginDefinition): boolean =>
    role.hosts(metadata) || (isAsync && role.replicaOf === undefined);
  const root = role.mode === 'cluster' ? await scanned : undefined;
  const others = role.transient ? [] : definitions.filter((definition) => !runsHere(definition));
  const copies = others.length
    ? await (await AppOutline.of(root, definitions)).appWideAmong(others)
    : [];
  const here = definitions.filter(
    (definition) => runsHere(definition) || copies.includes(definition),
  );

  const useFactory = async (...dependencies: never[]): Promise<Settings> => {
    if (!isAsync) return settings;
    const given = await options.useFactory(...dependencies);
    const list = PLUGIN_LISTS.find((key) => key in given);
    if (list)
      throw new BootError(
        `The factory of forRootAsync gives ${list}, but modules are fixed before it runs. Use "plugins" or a settings file.`,
      );
    return new Settings({ ...sources, settings: given });
  };
  const core = FramexCoreModule.forRoot({
    launch,
    imports: isAsync ? options.imports : undefined,
    settings: { provide: Settings, useFactory, inject: isAsync ? options.inject : undefined },
    elsewhere: definitions.filter((definition) => !here.includes(definition)),
    root,
  });
  return {
    module: FramexPluginsModule,
    imports: [
      core,
      ...here.map((definition) => pluginModule(definition, { isCopy: !runsHere(definition) })),
    ],
  };
}
