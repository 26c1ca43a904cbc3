import type { DynamicModule } from '@nestjs/common';
import { replicaAssignment } from '#cluster';
import { definePlugin, type PluginDefinition, type PluginEntry, readPlugin } from '#core';
import { AppOutline } from './app-wide/app-outline.js';
import { type Creation, deferredModule } from './deferred-module.js';
import { type Launch, launchOfProcess } from './launch.js';
import { pluginModules, type Presence } from './plugin-module.js';
import {
  type FramexModuleAsyncOptions,
  type FramexModuleOptions,
  rootModule,
} from './root-module.js';

/**
 * Adds FrameX to a Nest app.
 *
 * @example
 * @Module({ imports: [FramexModule.forRoot({ plugins: [FooPlugin] })] })
 * export class AppModule {}
 */
export class FramexModule {
  static forRoot(options: FramexModuleOptions = {}): DynamicModule {
    return launchModule(options, launchOfProcess());
  }

  static forRootAsync(options: FramexModuleAsyncOptions): DynamicModule {
    return launchModule(options, launchOfProcess());
  }

  /** Adds a plugin from any module of an app that has `forRoot`. `config` is its settings in code. */
  static forPlugin(plugin: PluginEntry, { config }: { config?: object } = {}): DynamicModule {
    return deferredModule(FramexModule, async (creation) => {
      const definition = definePlugin(await readPlugin(plugin));
      const presence = await presenceOf(definition, creation);
      return { module: FramexModule, imports: pluginModules(definition, presence, config) };
    });
  }
}

async function presenceOf(
  definition: PluginDefinition,
  creation: Promise<Creation>,
): Promise<Presence> {
  if (replicaAssignment()?.plugins.includes(definition.metadata.name) ?? true) return 'whole';
  const outline = await AppOutline.of((await creation).root, [definition]);
  return (await outline.appWideAmong([definition])).length ? 'copy' : 'absent';
}

export function launchModule(
  options: FramexModuleOptions | FramexModuleAsyncOptions,
  launch: Launch,
): DynamicModule {
  return deferredModule(FramexModule, (creation) => rootModule(options, launch, creation));
}
