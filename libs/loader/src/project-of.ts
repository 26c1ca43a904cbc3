import { dirname, join, relative, resolve } from 'node:path';
import { createPathsMatcher, findTsconfig, parseTsconfig, type TsConfigJson } from 'get-tsconfig';
import { messageOf } from '#common';
import { noteImport } from './note-import.js';

/** What the nearest `tsconfig.json` says, with all that it extends. */
export interface Project {
  readonly file?: string;
  readonly options: TsConfigJson.CompilerOptions;
  /** The places that `paths` and `baseUrl` give a name. */
  readonly placesOf?: ((specifier: string) => string[]) | null;
  /** Folders that a relative import takes for one. */
  readonly rootDirs?: string[];
  /** Gives the source of a file that `tsc` would write. */
  readonly sourceOf?: (file: string) => string;
}

const projects = new Map<string, Project>();

export function projectOf(source: string): Project {
  const folder = dirname(source);
  const project = projects.get(folder) ?? readProject(folder);
  projects.set(folder, project);
  return project;
}

function readProject(folder: string): Project {
  // An installed package was not written for the app's options.
  const file = /[\\/]node_modules[\\/]/.test(folder) ? undefined : findTsconfig(folder);
  if (!file) return { options: {} };
  const cache = new Map<string, string>();
  try {
    const config = parseTsconfig(file, cache);
    const options = config.compilerOptions ?? {};
    const [from, to] = [options.outDir, options.rootDir].map(
      (each) => each && resolve(dirname(file), each),
    );
    return {
      file: relative('.', file),
      options,
      placesOf: createPathsMatcher({ path: file, config }),
      rootDirs: options.rootDirs?.map((each) => resolve(dirname(file), each)),
      sourceOf: (path) =>
        from && to && !relative(from, path).startsWith('..')
          ? join(to, relative(from, path))
          : path,
    };
  } catch (error) {
    throw new Error(
      `${relative('.', file)} cannot be read, and it decides what the code does: ${messageOf(error)}\nWhat it extends must be there when the service runs, so a package belongs in "dependencies".`,
      { cause: error },
    );
  } finally {
    // Only its cache tells which files it extends.
    const read = [...cache.keys()].flatMap(
      (key) => /^readFileSync:(.*):utf8$/.exec(key)?.[1] ?? [],
    );
    [file, ...read].forEach(noteImport);
  }
}
