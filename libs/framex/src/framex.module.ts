import type { DynamicModule } from '@nestjs/common';
import { replicaAssignment } from '#cluster';
import { definePlugin, type PluginClass } from '#core';
import { AppOutline } from './app-wide/app-outline.js';
import { deferredModule } from './deferred-module.js';
import type { Launch } from './launch.js';
import { pluginModule } from './plugin-module.js';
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
    return launchModule(options, {});
  }

  static forRootAsync(options: FramexModuleAsyncOptions): DynamicModule {
    return launchModule(options, {});
  }

  /** Adds a plugin from any module of an app that has `forRoot`. `config` is its settings in code. */
  static forPlugin(plugin: PluginClass, { config }: { config?: object } = {}): DynamicModule {
    return deferredModule(FramexModule, async (root) => {
      const definition = definePlugin(plugin);
      if (replicaAssignment()?.plugins.includes(definition.metadata.name) ?? true)
        return pluginModule(definition, { config });
      const outline = await AppOutline.of(await root, [definition]);
      const [copy] = await outline.appWideAmong([definition]);
      return copy ? pluginModule(copy, { config, isCopy: true }) : { module: FramexModule };
    });
  }
}

export function launchModule(
  options: FramexModuleOptions | FramexModuleAsyncOptions,
  launch: Launch,
): DynamicModule {
  return deferredModule(FramexModule, (root) => rootModule(options, launch, root));
}
