import { relative } from 'node:path';
import { BootError } from '#common';
import { discoverPluginPackages, findPluginFiles } from './find-plugin-files.js';
import { importExplained } from './import-explained.js';

/** The plugins that `load_plugins` entries export and, with `discover`, that installed packages do. */
export async function loadPlugins<Plugin>(
  entries: readonly string[],
  discover: boolean,
  isPlugin: (value: unknown) => value is Plugin,
  cwd = process.cwd(),
): Promise<Plugin[]> {
  const plugins: Plugin[] = [];
  for (const entry of entries)
    plugins.push(...(await importPlugins(entry, await findPluginFiles(entry, cwd), isPlugin, cwd)));
  for (const { name, file } of discover ? discoverPluginPackages(cwd) : [])
    plugins.push(...(await importPlugins(name, [file], isPlugin, cwd)));
  return plugins;
}

async function importPlugins<Plugin>(
  entry: string,
  files: string[],
  isPlugin: (value: unknown) => value is Plugin,
  cwd: string,
): Promise<Plugin[]> {
  const exported: unknown[] = [];
  for (const file of files) {
    exported.push(...Object.values(await importExplained(`Plugin "${entry}"`, file, cwd)));
  }
  const plugins = exported.filter(isPlugin);
  if (plugins.length) return plugins;
  const [only] = files;
  const where = only && files.length === 1 ? relative(cwd, only) : 'its folder';
  throw new BootError(
    `"${entry}" exports no plugin (looked in ${where}). Export a class decorated with @Plugin({ name, version }), or the result of asPlugin().`,
  );
}
