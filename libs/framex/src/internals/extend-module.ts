// Nest knows a module by its class, or by the very object that `register()` gave. A second object would be a second module.
import type { DynamicModule, ModuleMetadata, Type } from '@nestjs/common';
import type { NestContainer } from '@nestjs/core';
import { declaredIn } from '#core';
import { moduleWithScanHook } from './scan-hook.js';

type Lists = Required<Pick<ModuleMetadata, 'imports' | 'providers' | 'controllers'>>;

/** The plugin that has taken each module of a container. */
const OWNERS = new WeakMap<object, string>();

export interface Extension {
  readonly owner: string;
  /** What the extending module imports itself. */
  readonly imports: ModuleMetadata['imports'];
  /** Gives the whole lists. `module` is another if a test has overridden it. */
  lists(module: Type | DynamicModule, earlierOwner?: string): ModuleMetadata;
}

/**
 * A module that, in an app that has `module`, adds to that one's imports and providers and
 * replaces its controllers. The module's class is not touched, so other apps see it as it was.
 */
export function extendModule(module: Type | DynamicModule, extension: Extension): Type {
  return moduleWithScanHook(extension.imports, async (container) => {
    const { token, type } = await container.getModuleCompiler().compile(module);
    const target = container.getModules().get(token);
    if (!target) return undefined;

    const { metatype } = target;
    const dynamic = dynamicListsOf(container, token);
    const actual = metatype === type ? module : { ...dynamic, module: metatype };
    const wanted = extension.lists(actual, OWNERS.get(target));
    OWNERS.set(target, extension.owner);
    const extended = (list: keyof Lists): Type[] => {
      const has: unknown[] = [metatype, ...declaredIn(metatype, list), ...dynamic[list]];
      return [
        ...dynamic[list],
        ...(wanted[list] ?? []).filter((each) => !has.includes(each)),
      ] as Type[];
    };
    await container.addDynamicMetadata(
      token,
      {
        ...dynamic,
        imports: extended('imports'),
        providers: extended('providers'),
        controllers: extended('controllers'),
      },
      [],
    );
    return () => {
      for (const controller of target.controllers.keys())
        if (!wanted.controllers?.includes(controller as Type))
          target.controllers.delete(controller);
    };
  });
}

function dynamicListsOf(container: NestContainer, token: string): Lists {
  const lists = (['imports', 'providers', 'controllers', 'exports'] as const).map((list) => [
    list,
    container.getDynamicMetadataByToken(token, list),
  ]);
  return Object.fromEntries(lists) as Lists;
}
