import { relative } from 'node:path';
import { BootError } from '#common';
import { type PluginDefinition, pluginsDeclaredIn } from '#core';

/** Fails the boot for a plugin that a loaded file has and does not export. A base class of one that is loaded needs no export. */
export function checkExported(files: readonly string[], loaded: readonly PluginDefinition[]): void {
  const problems = [...new Set(files)].flatMap((file) =>
    pluginsDeclaredIn(file)
      .filter(
        (declared) =>
          !loaded.some(({ type }) => type === declared || type.prototype instanceof declared),
      )
      .map(
        ({ name }) =>
          `${relative('.', file)} does not export ${name}, so the service would run without that plugin, and without its hooks and guards. Write: export class ${name}`,
      ),
  );
  if (problems.length) throw new BootError(problems.join('\n'));
}
