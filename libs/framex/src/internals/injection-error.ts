import { pluginOfModuleNamed } from '#core';

/** Replaces Nest's advice where it is about a module that the plugin's author never wrote. */
export function explainInjectionError(error: unknown): void {
  if (!(error instanceof Error) || !error.message.startsWith("Nest can't resolve ")) return;
  const [first = ''] = error.message.split('\n');
  const [place, module = ''] = /the (\S*Module) (?:context|module)/.exec(first) ?? [];
  const plugin = pluginOfModuleNamed(module);
  if (!place || !(plugin ?? module.endsWith('PluginModule'))) return;
  const said = error.message;
  error.message = `${plugin ? first.replace(place, `plugin "${plugin}"`) : first}\nName it in that plugin's @Plugin({ … }): in "providers", as "configClass", or through "imports".`;
  error.stack = error.stack?.replace(said, error.message);
}
