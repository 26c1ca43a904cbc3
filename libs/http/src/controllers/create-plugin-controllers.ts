import type { Type } from '@nestjs/common';
import type { PluginDefinition } from '#core';
import { createApiController } from './create-api-controller.js';

/** A controller for each unit that has routes, and the plugin's own. */
export function createPluginControllers({ units, metadata }: PluginDefinition): Type[] {
  return [
    ...units.flatMap((unit) => createApiController(unit) ?? []),
    ...(metadata.controllers ?? []),
  ];
}
