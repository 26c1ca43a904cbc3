import type { PluginMetadata } from '../decorators/plugin.decorator.js';
import type { PluginDescription } from '../registry/api-description.js';
import { readmeOf } from './plugin-files.js';

/** What the directory, the docs and other processes are told of a plugin. */
export function describePlugin(metadata: PluginMetadata): PluginDescription {
  const { name, version, description, author, url } = metadata;
  return {
    name,
    version,
    description,
    author,
    url,
    extends: metadata.extends,
    readme: readmeOf(metadata),
    requires: metadata.requiredRemoteApis ?? [],
    optional: metadata.optionalRemoteApis ?? [],
    emits: metadata.emits && Object.keys(metadata.emits),
  };
}
