import { isBuiltin, type ResolveHookContext } from 'node:module';
import { join, relative, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isFile } from '#common';
import { noteImport } from './note-import.js';
import { type Project, projectOf } from './project-of.js';
import type { Resolution } from './resolution.js';

/** Resolves an import of a `.ts` file. */
export function* resolveAsTsc(specifier: string, context: ResolveHookContext): Resolution {
  const { parentURL = '' } = context;
  const project = projectOf(fileURLToPath(parentURL));
  const isRelative = specifier.startsWith('.');
  const places = isRelative
    ? inEachRoot(fileURLToPath(new URL(specifier, parentURL)), project)
    : (!isBuiltin(specifier) && project.placesOf?.(specifier)) || [];
  const found = places.map(fileAt).find(Boolean);
  const query = /[?#].*/.exec(isRelative ? specifier : '')?.[0] ?? '';
  if (found) return yield [pathToFileURL(found).href + query, context];

  // Node knows `imports` and `exports`, and not that `money.js` stands for `money.ts`.
  const sourceAt = (url = ''): string | undefined => {
    if (!url.startsWith('file:')) return undefined;
    const path = fileURLToPath(url);
    const source = specifier.startsWith('#') ? project.sourceOf?.(path) : undefined;
    const file = (source && fileAt(source)) ?? fileAt(path);
    return file && pathToFileURL(file).href;
  };
  const conditions = [...context.conditions, ...(project.options.customConditions ?? [])];
  try {
    const resolved = yield [specifier, { ...context, conditions }];
    const source = specifier.startsWith('#') && sourceAt(resolved.url);
    return source ? yield [source, context] : resolved;
  } catch (error) {
    const { url = '' } = error as { url?: string };
    const source = sourceAt(url);
    if (source) return yield [source, context];
    const tried = url.startsWith('file:') ? [...places, fileURLToPath(url)] : places;
    tried.flatMap(spellingsOf).forEach(noteImport);
    const cause = isRelative ? undefined : explainMiss(specifier, places, project);
    throw cause ? Object.assign(error as Error, { message: cause }) : error;
  }
}

function inEachRoot(path: string, { rootDirs = [] }: Project): string[] {
  const [own] = rootDirs
    .filter((root) => path.startsWith(root + sep))
    .sort((a, b) => b.length - a.length);
  return [path, ...(own ? rootDirs.map((root) => join(root, relative(own, path))) : [])];
}

/** The files that a path may stand for, as `tsc` tries them. */
function spellingsOf(path: string): string[] {
  return [
    path.replace(/\.(m?)js$/, '.$1ts'),
    path,
    ...['.ts', '.js', '/index.ts', '/index.js'].map((ending) => path + ending),
  ];
}

function fileAt(path: string): string | undefined {
  return spellingsOf(path).find(
    (file) => !/\.d\.m?ts$/.test(file) && !isInstalledSource(file, path) && isFile(file),
  );
}

/** A package may ship its sources beside what it was compiled to. */
function isInstalledSource(file: string, path: string): boolean {
  return (
    file !== path &&
    /[\\/]node_modules[\\/].*\.m?ts$/.test(file) &&
    isFile(file.replace(/ts$/, 'js'))
  );
}

function explainMiss(
  specifier: string,
  places: string[],
  { file, options }: Project,
): string | undefined {
  const shown = (path = ''): string => relative(process.cwd(), path);
  const isAlias = Object.keys(options.paths ?? {}).some((alias) =>
    alias.includes('*')
      ? alias !== '*' && specifier.startsWith(alias.replace(/\*.*/, ''))
      : alias === specifier,
  );
  return isAlias
    ? `"${specifier}" is an alias in ${file}, and there is no file at ${places.map((place) => shown(spellingsOf(place)[0])).join(' or ')}.`
    : undefined;
}
