import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { type PluginDefinition, pluginOfModule } from '#core';
import type { AppOutline } from '../app-wide/app-outline.js';

/** Controllers that a plugin seems to have, but that Nest mounts outside it. */
export function checkImports(
  definition: PluginDefinition,
  outline: AppOutline,
  modules: ModulesContainer,
): string[] {
  const { type, wraps, metadata } = definition;
  const subject = `Plugin "${metadata.name}"`;
  const imported = (outline.plugins.get(definition)?.controllers ?? []).filter(
    (controller) => !metadata.controllers?.includes(controller),
  );
  const advice = wraps
    ? 'Make a plugin of that module too, with asPlugin(), or import it in the root module.'
    : `List it in the plugin's "controllers".`;
  const hasTwin =
    wraps &&
    [...modules.values()].some((each) => each.metatype === (type as Type) && !pluginOfModule(each));
  return [
    ...[...new Set(imported)].map(
      ({ name }) =>
        `${subject} imports a module with ${name}, which is neither disabled with the plugin nor served in a cluster. ${advice}`,
    ),
    ...(hasTwin
      ? [
          `${subject} is made of ${type.name}, but the app has a second instance of that module, with providers and routes of its own. Keep the result of its register() in a constant, and use that in asPlugin() and in each import.`,
        ]
      : []),
  ];
}
