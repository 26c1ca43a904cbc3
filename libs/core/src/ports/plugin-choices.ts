/** Remembers which plugins were disabled at run time. */
export interface PluginChoices {
  load(): Promise<string[]>;
  save(plugin: string, disabled: boolean): Promise<void>;
}
export const PLUGIN_CHOICES = Symbol('framex.pluginChoices');
