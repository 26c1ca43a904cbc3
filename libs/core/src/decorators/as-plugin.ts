import type { DynamicModule, Type } from '@nestjs/common';
import { callerFile } from '#loader';
import { markAsPlugin, type PluginClass, type PluginOptions } from './plugin.decorator.js';

const MODULES = new WeakMap<object, { module: unknown }>();

/**
 * Makes a plugin of a module as it is. Other modules may go on importing it. `mount` defaults to `'root'`.
 *
 * @example
 * FramexModule.forRoot({ plugins: [asPlugin(UsersModule, { name: 'users', version: '1.0.0' })] });
 */
export function asPlugin(
  module: Type | DynamicModule | Promise<DynamicModule>,
  options: PluginOptions,
): PluginClass {
  class ModuleAsPlugin {}
  markAsPlugin(
    ModuleAsPlugin,
    { mount: 'root', ...options, file: callerFile(asPlugin) },
    'Move the result of asPlugin() to "plugins" in FramexModule.forRoot(). Other modules import the module itself.',
  );
  MODULES.set(ModuleAsPlugin, { module });
  return ModuleAsPlugin;
}

/** What `asPlugin` was given, if this is its result. */
export function wrappedBy(plugin: object): { module: unknown } | undefined {
  return MODULES.get(plugin);
}
