import { relative } from 'node:path';
import { type PluginDefinition, pluginsDeclaredIn } from '#core';

/** Warnings for the plugins that a loaded file has and does not export. A base class of one that is loaded needs no export. */
export function findUnexported(
  files: readonly string[],
  loaded: readonly PluginDefinition[],
): string[] {
  return [...new Set(files)].flatMap((file) =>
    pluginsDeclaredIn(file)
      .filter(
        (declared) =>
          !loaded.some(({ type }) => type === declared || type.prototype instanceof declared),
      )
      .map(
        ({ name }) =>
          `${relative('.', file)} does not export ${name}, so that plugin is not loaded. Write: export class ${name}`,
      ),
  );
}
