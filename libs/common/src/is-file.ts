import { type Stats, statSync } from 'node:fs';

/** Nothing for a path that cannot be reached, whatever the reason. */
function statsOf(path: string | URL): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

export function isFile(path: string | URL): boolean {
  return statsOf(path)?.isFile() === true;
}

export function isFolder(path: string | URL): boolean {
  return statsOf(path)?.isDirectory() === true;
}
