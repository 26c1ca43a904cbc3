import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BootError, isFile, isFolder } from '#common';
import { foldKey } from '#config';
import type { PluginMetadata } from '../decorators/plugin.decorator.js';

function locate(
  { name, file }: PluginMetadata,
  option: 'staticDir' | 'readme',
  given: string | URL,
): string {
  const places =
    given instanceof URL
      ? [fileURLToPath(given)]
      : [resolve(dirname(file ?? '.'), given), resolve(given)];
  const found = places.find(option === 'staticDir' ? isFolder : isFile);
  if (found) return found;
  throw new BootError(
    `The ${option} of plugin "${name}" is not at ${places[0]}. Correct the path, or have the build copy it there.`,
  );
}

export function staticDirOf(metadata: PluginMetadata): string | undefined {
  return metadata.staticDir === undefined
    ? undefined
    : locate(metadata, 'staticDir', metadata.staticDir);
}

/** Unless named, a README counts only in the plugin's own folder or package, not in its app's. */
export function readmeOf(metadata: PluginMetadata): string | undefined {
  const { readme, file, name } = metadata;
  if (readme !== undefined)
    return readme === false ? undefined : readFileSync(locate(metadata, 'readme', readme), 'utf8');
  if (!file) return undefined;

  const folder = dirname(file);
  const isOwnFolder = foldKey(basename(folder)) === foldKey(name) && folder !== process.cwd();
  const root = isOwnFolder ? folder : [folder, dirname(folder)].find(isPluginPackage);
  return root && existsSync(join(root, 'README.md'))
    ? readFileSync(join(root, 'README.md'), 'utf8')
    : undefined;
}

function isPluginPackage(folder: string): boolean {
  const manifest = join(folder, 'package.json');
  return existsSync(manifest) && readFileSync(manifest, 'utf8').includes('"framexPlugin"');
}
