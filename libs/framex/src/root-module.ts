import {
  type DynamicModule,
  type FactoryProvider,
  Logger,
  type ModuleMetadata,
} from '@nestjs/common';
import { FramexClusterModule } from '#cluster';
import { BootError } from '#common';
import { type FramexSettingsInput, Settings } from '#config';
import {
  definePlugin,
  classOfModule,
  isPluginEntry,
  type PluginDefinition,
  type PluginEntry,
  readPlugin,
} from '#core';
import { loadPlugins } from '#loader';
import { loadProxy } from '#proxy';
import { AppOutline } from './app-wide/app-outline.js';
import { checkExported } from './checks/check-exported.js';
import type { Creation } from './deferred-module.js';
import { FramexCoreModule } from './framex-core.module.js';
import { configNamespace } from './internals/config-namespace.js';
import { previewModule } from './internals/preview.js';
import { type Launch, roleOf } from './launch.js';
import { pluginModules, type Presence } from './plugin-module.js';

export interface FramexModuleOptions {
  /** Each is a plugin class, what its own `register()` gives, or the result of `asPlugin`. */
  plugins?: readonly PluginEntry[];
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
  proxy: async () => (await loadProxy()).ProxyPlugin,
};

class FramexPluginsModule {}

/** Reads the settings, loads the plugins that they name, and makes a module of each. */
export async function rootModule(
  options: FramexModuleOptions | FramexModuleAsyncOptions,
  launch: Launch,
  creation: Promise<Creation>,
): Promise<DynamicModule> {
  const isAsync = 'useFactory' in options;
  const sources = {
    flags: launch.flags,
    isolated: launch.isolated,
    configFile: launch.configFile ?? options.configFile,
    settings: isAsync ? undefined : options.settings,
  };
  const settings = new Settings({ ...sources, incomplete: isAsync });
  const {
    loadPlugins: files,
    loadBuiltinPlugins,
    discoverPlugins = launch.discover ?? false,
  } = settings.values;

  // Our own code loads first. After a plugin's file, each import may go through the loader's thread, and have its source map read.
  if (roleOf(settings.values, launch).mode === 'cluster') await FramexClusterModule.preload();
  const config = await configNamespace();
  const builtIn = await Promise.all(loadBuiltinPlugins.map((name) => BUILT_IN[name]()));
  if (launch.mapsSources) process.setSourceMapsEnabled(true);
  const { plugins: loaded, ...found } = await loadPlugins(files, discoverPlugins, isPluginEntry);
  const listed = [...builtIn, ...(options.plugins ?? [])];
  // A file that exports what `register()` gives may well export the class too.
  const registered = [...listed, ...loaded]
    .filter((each) => typeof each === 'object')
    .map(classOfModule);
  const entries = new Set([...listed, ...loaded.filter((each) => !registered.includes(each))]);
  const definitions = (await Promise.all([...entries].map(readPlugin))).map(definePlugin);
  checkExported(found.files, definitions);

  // A factory may yet turn the cluster on or off, so under one the ingress constructs every plugin.
  const role = roleOf(
    isAsync
      ? { ...settings.values, server: { ...settings.values.server, useCluster: true } }
      : settings.values,
    launch,
  );
  // A replica loads the same files as its ingress, which has said it.
  if (role.replicaOf === undefined)
    for (const warning of found.warnings) new Logger('FrameX').warn(warning);
  const runsHere = ({ metadata }: PluginDefinition): boolean =>
    role.hosts(metadata) || (isAsync && role.replicaOf === undefined);
  const { root, logger } = await creation;
  // From here on, a constructor that logs and then exits or hangs is heard.
  if (!isAsync) logger?.configure(settings.values.log, role.replicaOf);
  const others = role.transient ? [] : definitions.filter((definition) => !runsHere(definition));
  const copies = others.length
    ? await (await AppOutline.of(root, definitions)).appWideAmong(others)
    : [];
  const presenceOf = (definition: PluginDefinition): Presence =>
    runsHere(definition) ? 'whole' : copies.includes(definition) ? 'copy' : 'absent';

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
    config,
    imports: isAsync ? options.imports : undefined,
    settings: { provide: Settings, useFactory, inject: isAsync ? options.inject : undefined },
    elsewhere: definitions.filter((definition) => presenceOf(definition) === 'absent'),
    root,
  });
  return {
    module: FramexPluginsModule,
    imports: [
      core,
      ...definitions.flatMap((definition) => pluginModules(definition, presenceOf(definition))),
      ...(launch.previews ? [previewModule(FramexCoreModule)] : []),
    ],
  };
}
