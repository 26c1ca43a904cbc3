import { appendFileSync, statSync } from 'node:fs';

/** Set under `--watch`: the file to which each process and thread of the service adds what it imports. */
export const IMPORT_LOG_VARIABLE = 'FRAMEX_IMPORT_LOG';

/** 0 if there is no such file. */
export function modifiedAt(file: string): number {
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    return stats?.isFile() ? stats.mtimeMs : 0;
  } catch {
    return 0; // A file is where its folder would be.
  }
}

/** Adds a line of JSON, with the file and its time. Installed packages are left out, and linked ones are not. */
export function noteImport(file: string): void {
  const log = process.env[IMPORT_LOG_VARIABLE];
  if (!log || /[\\/]node_modules[\\/]/.test(file)) return;
  try {
    appendFileSync(log, `${JSON.stringify([file, modifiedAt(file)])}\n`);
  } catch {
    // The watcher has gone, and the service is about to.
  }
}
