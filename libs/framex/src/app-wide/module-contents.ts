import type {
  DynamicModule,
  ForwardReference,
  ModuleMetadata,
  Provider,
  Type,
} from '@nestjs/common';
import { declaredIn, type PluginDefinition } from '#core';
import { isDeferredModule } from '../deferred-module.js';

/** All that some lists of a module declare, and their imports in turn, read without constructing any of it. */
export interface ModuleContents {
  readonly modules: Set<Type>;
  readonly providers: Provider[];
  readonly controllers: Type[];
  /** The plugins whose modules are among those imports. */
  readonly plugins: Set<PluginDefinition>;
}

/** It stops at FrameX and at the modules of `plugins`, and leaves out what the classes in `known` declare. */
export async function contentsOf(
  lists: ModuleMetadata,
  plugins: ReadonlyMap<unknown, PluginDefinition>,
  known: ReadonlySet<Type> = new Set(),
): Promise<ModuleContents> {
  const contents: ModuleContents = {
    modules: new Set(),
    providers: [],
    controllers: [],
    plugins: new Set(),
  };
  const imports = new Set<unknown>();
  const take = (more: ModuleMetadata): void => {
    contents.providers.push(...(more.providers ?? []).filter(Boolean));
    contents.controllers.push(...(more.controllers ?? []).filter(Boolean));
    for (const each of more.imports ?? []) imports.add(each);
  };
  take(lists);
  for (const given of imports) {
    const module = await resolve(given);
    const plugin = plugins.get(module);
    if (plugin) contents.plugins.add(plugin);
    if (!module || plugin) continue;
    const type = typeof module === 'function' ? module : module.module;
    if (isDeferredModule(type)) continue;
    if (typeof module !== 'function') take(module);
    if (typeof type !== 'function' || known.has(type) || contents.modules.has(type)) continue;
    contents.modules.add(type);
    take({
      imports: declaredIn(type, 'imports'),
      providers: declaredIn(type, 'providers'),
      controllers: declaredIn(type, 'controllers'),
    });
  }
  return contents;
}

/** The class of what a provider gives, as far as its declaration tells. */
export function classOf(provider: Provider): Type<object> | undefined {
  const type: unknown =
    typeof provider === 'function'
      ? provider
      : 'useClass' in provider
        ? provider.useClass
        : 'useValue' in provider
          ? (provider.useValue as object | undefined)?.constructor
          : provider.provide;
  return typeof type === 'function' && type.prototype ? (type as Type<object>) : undefined;
}

/** What is wrong with an import is left for Nest to report. */
async function resolve(given: unknown): Promise<Type | DynamicModule | undefined> {
  try {
    const { forwardRef } = given as Partial<ForwardReference<() => unknown>>;
    return (await (forwardRef ? forwardRef() : given)) as Type | DynamicModule | undefined;
  } catch {
    return undefined;
  }
}
