import { realpathSync } from 'node:fs';
import { relative } from 'node:path';
import { BootError } from '#common';
import { discoverPluginPackages, findPluginFiles } from './find-plugin-files.js';
import { importExplained } from './import-explained.js';
import { takeImportWarnings } from './import-file.js';

export interface Loaded<Plugin> {
  readonly plugins: Plugin[];
  /** Those whose exports were looked at, with links followed. */
  readonly files: string[];
  readonly warnings: string[];
}

/** The plugins that `load_plugins` entries export and, with `discover`, that installed packages do. */
export async function loadPlugins<Plugin>(
  entries: readonly string[],
  discover: boolean,
  isPlugin: (value: unknown) => value is Plugin,
  cwd = process.cwd(),
): Promise<Loaded<Plugin>> {
  const loaded: Loaded<Plugin> = { plugins: [], files: [], warnings: [] };
  const load = async (entry: string, files: string[]): Promise<void> => {
    loaded.plugins.push(...(await importPlugins(entry, files, isPlugin, cwd)));
    loaded.files.push(...files.map((file) => realpathSync(file)));
  };
  for (const entry of entries) await load(entry, await findPluginFiles(entry, cwd));
  for (const { name, file } of discover ? discoverPluginPackages(cwd) : [])
    await load(name, [file]);
  for (const [file, advice] of takeImportWarnings())
    loaded.warnings.push(`${relative(cwd, file)} ${advice}`);
  return loaded;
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
