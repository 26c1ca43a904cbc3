import { isBuiltin, type ResolveHook } from 'node:module';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { createPathsMatcher, findTsconfig, parseTsconfig } from 'get-tsconfig';
import { isFile, messageOf } from '#common';
import { noteImport } from './note-import.js';

/** What the nearest `tsconfig.json` says of imports. */
interface Project {
  readonly file?: string;
  /** The places that `paths` and `baseUrl` give a name. */
  readonly placesOf?: ((specifier: string) => string[]) | null;
  readonly aliases?: string[];
  readonly conditions?: string[];
  /** Folders that a relative import takes for one. */
  readonly rootDirs?: string[];
  /** Gives the source of a file that `tsc` would write. */
  readonly sourceOf?: (file: string) => string;
  /** Why it cannot be read. That matters only if an import then fails. */
  readonly problem?: string;
}

const projects = new Map<string, Project>();

/** Resolves an import of a `.ts` file. */
export const resolveAsTsc: ResolveHook = async (specifier, context, next) => {
  const { parentURL = '' } = context;
  const project = projectOf(dirname(fileURLToPath(parentURL)));
  const isRelative = specifier.startsWith('.');
  const places = isRelative
    ? inEachRoot(fileURLToPath(new URL(specifier, parentURL)), project)
    : (!isBuiltin(specifier) && project.placesOf?.(specifier)) || [];
  const found = places.map(fileAt).find(Boolean);
  const query = /[?#].*/.exec(isRelative ? specifier : '')?.[0] ?? '';
  if (found) return next(pathToFileURL(found).href + query, context);

  // Node knows `imports` and `exports`, and not that `money.js` stands for `money.ts`.
  const sourceAt = (url = ''): string | undefined => {
    if (!url.startsWith('file:')) return undefined;
    const path = fileURLToPath(url);
    const source = specifier.startsWith('#') ? project.sourceOf?.(path) : undefined;
    const file = (source && fileAt(source)) ?? fileAt(path);
    return file && pathToFileURL(file).href;
  };
  const conditions = [...context.conditions, ...(project.conditions ?? [])];
  try {
    const resolved = await next(specifier, { ...context, conditions });
    const source = specifier.startsWith('#') && sourceAt(resolved.url);
    return source ? await next(source, context) : resolved;
  } catch (error) {
    const { url = '' } = error as { url?: string };
    const source = sourceAt(url);
    if (source) return next(source, context);
    const tried = url.startsWith('file:') ? [...places, fileURLToPath(url)] : places;
    tried.flatMap(spellingsOf).forEach(noteImport);
    const cause = isRelative ? undefined : explainMiss(specifier, places, project);
    throw cause ? Object.assign(error as Error, { message: cause }) : error;
  }
};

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
  { file, aliases = [], problem }: Project,
): string | undefined {
  const shown = (path = ''): string => relative(process.cwd(), path);
  if (problem) return `"${specifier}" was not found, and ${shown(file)} cannot be read: ${problem}`;
  const isAlias = aliases.some((alias) =>
    alias.includes('*')
      ? alias !== '*' && specifier.startsWith(alias.replace(/\*.*/, ''))
      : alias === specifier,
  );
  return isAlias
    ? `"${specifier}" is an alias in ${shown(file)}, and there is no file at ${places.map((place) => shown(spellingsOf(place)[0])).join(' or ')}.`
    : undefined;
}

function projectOf(folder: string): Project {
  const project = projects.get(folder) ?? readProject(folder);
  projects.set(folder, project);
  return project;
}

function readProject(folder: string): Project {
  // An installed package was not written for the app's aliases.
  const file = /[\\/]node_modules[\\/]/.test(folder) ? undefined : findTsconfig(folder);
  if (!file) return {};
  const cache = new Map<string, string>();
  try {
    const config = parseTsconfig(file, cache);
    const {
      paths = {},
      customConditions,
      outDir,
      rootDir,
      rootDirs,
    } = config.compilerOptions ?? {};
    const [from, to] = [outDir, rootDir].map((each) => each && resolve(dirname(file), each));
    return {
      file,
      placesOf: createPathsMatcher({ path: file, config }),
      aliases: Object.keys(paths),
      conditions: customConditions,
      rootDirs: rootDirs?.map((each) => resolve(dirname(file), each)),
      sourceOf: (path) =>
        from && to && !relative(from, path).startsWith('..')
          ? join(to, relative(from, path))
          : path,
    };
  } catch (error) {
    return { file, problem: messageOf(error) };
  } finally {
    // Only its cache tells which files it extends.
    const read = [...cache.keys()].flatMap(
      (key) => /^readFileSync:(.*):utf8$/.exec(key)?.[1] ?? [],
    );
    [file, ...read].forEach(noteImport);
  }
}
