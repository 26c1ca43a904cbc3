import { type Type, VERSION_NEUTRAL } from '@nestjs/common';
import { PATH_METADATA, VERSION_METADATA } from '@nestjs/common/constants.js';
import type { PluginDefinition } from '#core';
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
  const paths = [Reflect.getMetadata(PATH_METADATA, controller) as string | string[]].flat();
  Reflect.defineMetadata(
    PATH_METADATA,
    paths.map((path) => `/plugins/${plugin}/${path.replace(/^\//, '')}`),
    mounted,
  );
  Reflect.defineMetadata(VERSION_METADATA, VERSION_NEUTRAL, mounted);
  return mounted;
}
