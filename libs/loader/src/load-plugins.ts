import { relative } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { BootError, messageOf } from '#common';
import { discoverPluginPackages, findPluginFiles } from './find-plugin-files.js';
import { importFile } from './import-file.js';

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
    try {
      exported.push(...Object.values(await importFile(file)));
    } catch (error) {
      throw new BootError(
        `Plugin "${entry}" failed to import (${relative(cwd, file)}): ${explain(error, cwd)}`,
      );
    }
  }
  const plugins = exported.filter(isPlugin);
  if (plugins.length) return plugins;
  const [only] = files;
  const where = only && files.length === 1 ? relative(cwd, only) : 'its folder';
  throw new BootError(
    `"${entry}" exports no plugin (looked in ${where}). Export a class decorated with @Plugin({ name, version }).`,
  );
}

function explain(error: unknown, cwd: string): string {
  const [message = ''] = stripVTControlCharacters(messageOf(error)).split('\n\nCaused by:');
  const missing = /does not provide an export named '(\w+)'|Named export '(\w+)' not found/.exec(
    message,
  );
  if (missing) {
    const name = missing[1] ?? missing[2];
    return `${message.split('\n', 1).join('')}\nIf ${name} is an interface or a type, write: import type { ${name} } from …`;
  }
  const cyclic = /Cannot access '(\w+)' before initialization/.exec(message);
  if (cyclic) {
    return `${message}. If two files import each other, a decorated member cannot name ${cyclic[1]} as its type: write Readonly<${cyclic[1]}> and keep @Type.`;
  }
  const absent = /Cannot find (?:package|module) '([\w@][^':]*)'/.exec(message);
  if (absent) return `it needs the package "${absent[1]}". Install it: npm install ${absent[1]}`;
  const stack = error instanceof Error ? (error.stack ?? '') : '';
  const frame = stack
    .split('\n')
    .find((line) => /^\s+at /.test(line) && line.includes(cwd) && !line.includes('node_modules'));
  return `${message.trimEnd()}${frame ? `\n${frame}` : ''}\nFix that error and start again.`;
}
