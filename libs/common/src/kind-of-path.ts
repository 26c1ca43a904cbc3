import { statSync } from 'node:fs';

/** What is at a path, if anything that can be reached is. */
export function kindOfPath(path: string | URL): 'file' | 'folder' | undefined {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats?.isFile() ? 'file' : stats?.isDirectory() ? 'folder' : undefined;
  } catch {
    return undefined;
  }
}
