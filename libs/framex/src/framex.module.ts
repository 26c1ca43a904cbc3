import type { DynamicModule } from '@nestjs/common';
import { replicaAssignment } from '#cluster';
import { definePlugin, type PluginClass } from '#core';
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
    const build = (): DynamicModule => {
      const definition = definePlugin(plugin);
      const replicaOf = replicaAssignment()?.plugin ?? definition.describer.plugin;
      return replicaOf === definition.describer.plugin
        ? pluginModule(definition, config)
        : { module: FramexModule };
    };
    return deferred(Promise.resolve().then(build));
  }
}

export function launchModule(
  options: FramexModuleOptions | FramexModuleAsyncOptions,
  launch: Launch,
): DynamicModule {
  return deferred(rootModule(options, launch));
}

/** A mistake then fails the creation of the app, and not the import of its root module. */
function deferred(module: Promise<DynamicModule>): DynamicModule {
  module.catch(() => undefined); // Nest awaits it later, and reports it then.
  return { module: FramexModule, imports: [module] };
}
