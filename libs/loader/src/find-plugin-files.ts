import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { BootError, isFile, isFolder, suggest } from '#common';

const EXTENSIONS = ['.ts', '.mts', '.js', '.mjs', '.cjs'];
const SKIPPED =
  /^[_.]|^(node_modules|dist|tests?|static|public|ui)$|[.-](spec|test|d|config)\.\w+$/;

interface Manifest {
  framexPlugin?: string;
  dependencies?: object;
}

function asFile(path: string): string | undefined {
  const candidates = EXTENSIONS.some((extension) => path.endsWith(extension)) ? [path] : [];
  return [...candidates, ...EXTENSIONS.map((extension) => path + extension)].find(isFile);
}

function manifestOf(folder: string): Manifest | undefined {
  const file = join(folder, 'package.json');
  if (!isFile(file)) return undefined;
  return JSON.parse(readFileSync(file, 'utf8').replace(/^\uFEFF/, '')) as Manifest;
}

function entryOf(folder: string): string | undefined {
  const entry = manifestOf(folder)?.framexPlugin;
  return entry === undefined ? undefined : resolve(folder, entry);
}

function asFolder(path: string): string[] | undefined {
  if (!isFolder(path)) return undefined;
  const index = asFile(join(path, 'index')) ?? entryOf(path);
  if (index) return [index];
  const names = readdirSync(path)
    .filter((name) => !SKIPPED.test(name))
    .sort();
  // `foo.ts` and the `foo.js` compiled from it are one plugin.
  const files = names.flatMap(
    (name) =>
      asFolder(join(path, name)) ?? asFile(join(path, name.replace(/\.[cm]?[jt]s$/, ''))) ?? [],
  );
  return [...new Set(files)];
}

function asPath(path: string): string[] | undefined {
  const file = asFile(path);
  return file ? [file] : asFolder(path);
}

function installedFolder(name: string, from: string): string | undefined {
  const folder = join(from, 'node_modules', name);
  if (isFolder(folder) || isFile(folder)) return folder;
  return dirname(from) === from ? undefined : installedFolder(name, dirname(from));
}

async function asPackage(name: string, cwd: string): Promise<string[] | undefined> {
  if (!/^(@[\w.-]+\/)?\w[\w./-]*$/.test(name)) return undefined;
  const folder = installedFolder(name, cwd);
  const entry = folder && isFolder(folder) ? entryOf(folder) : undefined;
  if (entry) return [entry];
  try {
    const { resolve: resolveImport } = await import('import-meta-resolve');
    const file = fileURLToPath(resolveImport(name, pathToFileURL(join(cwd, 'package.json')).href));
    return isFile(file) || isFolder(file) ? [file] : undefined;
  } catch {
    return undefined;
  }
}

/** The files that a `load_plugins` entry stands for. */
export async function findPluginFiles(entry: string, cwd: string): Promise<string[]> {
  const dotted = entry.replaceAll('.', '/');
  const files =
    asPath(resolve(cwd, entry)) ??
    (await asPackage(entry, cwd)) ??
    (/^\w/.test(entry)
      ? (asPath(join(cwd, dotted)) ?? asPath(join(cwd, 'src', dotted)))
      : undefined);
  if (files) return files;

  if (entry.includes(',')) {
    const flags = entry.split(',').map((name) => `--load-plugins ${name.trim()}`);
    throw new BootError(
      `"${entry}" has a comma, but each entry names one plugin. Repeat the flag: ${flags.join(' ')}`,
    );
  }
  const nearby = ['.', 'src', 'plugins'].flatMap((folder) =>
    isFolder(join(cwd, folder))
      ? readdirSync(join(cwd, folder)).map((name) => join(folder, name.replace(/\.\w+$/, '')))
      : [],
  );
  const hint = ['echo', 'proxy'].includes(entry)
    ? ` For the built-in one, use --load-builtin-plugins ${entry}.`
    : suggest(
        entry,
        nearby.filter((name) => name !== entry),
      );
  throw new BootError(
    `Plugin "${entry}" was not found as a file, a folder, an npm package or a dotted path in ${cwd}.${hint || ' Check the name, or install the package.'}`,
  );
}

/** The packages in `dependencies` that have a `framexPlugin` entry. A tool in `devDependencies` must not serve routes. */
export function discoverPluginPackages(cwd: string): { name: string; file: string }[] {
  return Object.keys(manifestOf(cwd)?.dependencies ?? {}).flatMap((name) => {
    const folder = installedFolder(name, cwd);
    const file = folder && entryOf(folder);
    return file ? [{ name, file }] : [];
  });
}
