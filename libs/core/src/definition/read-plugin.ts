import { inspect } from 'node:util';
import type { DynamicModule, Type } from '@nestjs/common';
import { BootError } from '#common';
import { wrappedBy } from '../decorators/as-plugin.js';
import {
  isPluginClass,
  noteMovedControllers,
  type PluginClass,
  type PluginMetadata,
  pluginMetadataOf,
} from '../decorators/plugin.decorator.js';
import { declaredIn, isProviderOrController } from '../internals/nest-metadata.js';

/** A plugin class, what its own `register()` gives, or the result of `asPlugin`. */
export type PluginEntry = PluginClass | DynamicModule;

/** What a plugin declares, whichever way it was written. */
export interface PluginSource {
  /** The plugin class, or the class of the module that `asPlugin` was given. */
  readonly type: PluginClass;
  /** Its lists include those of a module. */
  readonly metadata: PluginMetadata;
  /** The arguments of `asPlugin`. */
  readonly wraps?: { readonly module: Type | DynamicModule; readonly options: PluginMetadata };
}

export function isPluginEntry(value: unknown): value is PluginEntry {
  return isPluginClass(classOfModule(value));
}

export function classOfModule(module: unknown): unknown {
  return typeof module === 'function' ? module : (module as DynamicModule | undefined)?.module;
}

export async function readPlugin(entry: PluginEntry): Promise<PluginSource> {
  const type = classOfModule(entry) as Type | undefined;
  const metadata = pluginMetadataOf(type);
  if (!type || !metadata) {
    const name =
      type?.name ?? (Object(entry) === entry ? 'An object in "plugins"' : inspect(entry));
    throw new BootError(
      `${name} is not a plugin. Decorate the class with @Plugin({ name, version }), or wrap a module as it is: asPlugin(${type?.name ?? 'module'}${type && type !== entry ? '.register(…)' : ''}, { name, version }).`,
    );
  }
  const wrapped = wrappedBy(type);
  checkOptions(metadata, wrapped ? `asPlugin() in ${metadata.file}` : `@Plugin on ${type.name}`);
  if (wrapped) return readModule((await wrapped.module) as Type | DynamicModule, metadata);
  return { type, metadata: typeof entry === 'function' ? metadata : withListsOf(entry, metadata) };
}

export function readModule(module: Type | DynamicModule, options: PluginMetadata): PluginSource {
  const type = classOfModule(module) as Type | undefined;
  const refuse = (problem: string): BootError =>
    new BootError(`asPlugin() for plugin "${options.name}" was given ${problem}`);
  if (typeof type !== 'function')
    throw refuse(
      'no module. Pass a class with @Module, or what its register() gives. If it is undefined, two files may import each other.',
    );
  if (isPluginClass(type))
    throw refuse(`${type.name}, which is a plugin already. List it in "plugins" as it is.`);
  if (isProviderOrController(type))
    throw refuse(`${type.name}, which is no module. Pass the module that lists it.`);
  const { imports, providers, controllers } = withListsOf(module, options);
  return {
    type,
    metadata: { ...options, imports, providers, controllers },
    wraps: { module, options },
  };
}

function checkOptions({ name, version, mount }: Partial<PluginMetadata>, subject: string): void {
  if (typeof name !== 'string' || !/^\w[\w-]*$/.test(name))
    throw new BootError(`${subject} needs a name made of letters, digits, "-" and "_".`);
  if (typeof version !== 'string' || !version)
    throw new BootError(`${subject} needs a version, such as '1.0.0'.`);
  if (![undefined, 'root'].includes(mount))
    throw new BootError(`${subject} has mount: '${mount}'. Write 'root', or leave it out.`);
}

/** As in Nest, what a dynamic module lists comes after what its class does. A hole in a module's list is left for Nest to report. */
function withListsOf(module: Type | DynamicModule, options: PluginMetadata): PluginMetadata {
  const { module: type, ...dynamic }: DynamicModule =
    typeof module === 'function' ? { module } : module;
  const listed = (list: 'imports' | 'providers' | 'controllers'): Type[] => {
    const [own, added] = [options[list] ?? [], dynamic[list] ?? []] as [Type[], Type[]];
    return isPluginClass(type)
      ? [...own, ...added]
      : [...declaredIn(type, list), ...added].filter(Boolean).concat(own);
  };
  const metadata = {
    ...dynamic,
    ...options,
    imports: listed('imports'),
    providers: listed('providers'),
    controllers: listed('controllers'),
  };
  noteMovedControllers(metadata);
  return metadata;
}
