// In its preview mode, Nest resolves every dependency, and constructs only the modules that have `initOnPreview`.
import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { attachUnconstructed, type ContainerModule, type Lifecycle, pluginOfModule } from '#core';
import { injectedIn } from './nest-decorators.js';
import { moduleWithScanHook } from './scan-hook.js';

/**
 * A module that lets a preview construct `core`, and whatever that needs of the app. A plugin that is one
 * class and needs nothing more is constructed too, since it may register APIs there.
 */
export function previewModule(core: Type): Type {
  return moduleWithScanHook([], (container) =>
    Promise.resolve(() => {
      const all = [...container.getModules().values()];
      const globals = all.filter(({ isGlobal }) => isGlobal);
      const needed = withDependencies(
        all.filter(({ metatype, initOnPreview }) => metatype === core || initOnPreview),
        globals,
      );
      const isLoneClass = (module: ContainerModule): boolean => {
        const { wraps, metadata } = pluginOfModule(module) ?? {};
        return (
          metadata !== undefined &&
          !(wraps ?? metadata.providers?.length) &&
          !metadata.controllers?.length &&
          dependenciesOf(module, globals).every((each) => needed.has(each))
        );
      };
      for (const module of all) module.initOnPreview = needed.has(module) || isLoneClass(module);
    }),
  );
}

/** Adds the plugins that were not constructed. After it, `app.init()` mounts the routes and calls no lifecycle hook. */
export async function completePreview(
  modules: ModulesContainer,
  lifecycle: Lifecycle,
): Promise<void> {
  for (const module of modules.values()) {
    if (!module.initOnPreview && pluginOfModule(module))
      await attachUnconstructed(module, lifecycle);
    module.initOnPreview = false;
  }
}

function withDependencies(
  modules: ContainerModule[],
  globals: ContainerModule[],
): Set<ContainerModule> {
  const found = new Set(modules);
  for (const module of found) for (const each of dependenciesOf(module, globals)) found.add(each);
  return found;
}

function dependenciesOf(module: ContainerModule, globals: ContainerModule[]): ContainerModule[] {
  const { providers, imports } = module;
  const tokens = injectedIn(module).filter((token) => !providers.has(token as Type)) as Type[];
  const gives = ({ exports }: ContainerModule): boolean =>
    tokens.some((token) => exports.has(token));
  return [
    ...imports,
    ...globals.filter(
      (each) =>
        gives(each) ||
        [...each.imports].some((inner) => each.exports.has(inner.metatype) && gives(inner)),
    ),
  ];
}
