import type { Type } from '@nestjs/common';
import type { PluginDefinition } from '#core';
import { moveController } from '../internals/controller-metadata.js';
import { createApiController } from './create-api-controller.js';

/** A controller for each unit that has routes, and the plugin's own, moved under its name. */
export function createPluginControllers({ units, metadata }: PluginDefinition): Type[] {
  return [
    ...units.flatMap((unit) => createApiController(unit) ?? []),
    ...(metadata.controllers ?? []).map((controller) =>
      mountUnder(metadata.name, controller as Type<object>),
    ),
  ];
}

/** A subclass, since the class itself may serve in other modules and apps too. */
function mountUnder(plugin: string, controller: Type<object>): Type {
  const mounted = Object.defineProperty(class extends controller {}, 'name', {
    value: controller.name,
  });
  moveController(mounted, `/plugins/${plugin}`);
  return mounted;
}
