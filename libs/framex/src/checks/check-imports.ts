import type { DynamicModule, Type } from '@nestjs/common';
import { declaredIn, type PluginMetadata } from '#core';

/** Controllers of the modules that a plugin imports are mounted by Nest, outside the plugin. */
export function checkImports({ name, imports = [] }: PluginMetadata): string[] {
  const modules = new Set<unknown>(imports);
  const controllers: Type[] = [];
  for (const module of modules) {
    const dynamic = Object(module) as Partial<DynamicModule>;
    const type = dynamic.module ?? dynamic;
    controllers.push(...declaredIn(type, 'controllers'), ...(dynamic.controllers ?? []));
    for (const inner of [...declaredIn(type, 'imports'), ...(dynamic.imports ?? [])])
      modules.add(inner);
  }
  return controllers.map(
    (controller) =>
      `Plugin "${name}" imports a module with ${controller.name}, which is neither disabled with the plugin nor served in a cluster. List it in the plugin's "controllers".`,
  );
}
