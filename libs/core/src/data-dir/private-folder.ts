import { chmodSync, mkdirSync, realpathSync, statSync } from 'node:fs';
import { join, sep } from 'node:path';

const OWNER_ONLY = 0o700;
const GROUP_AND_OTHERS = 0o077;
const STICKY = 0o1000;

/** Makes a folder that only its owner can enter, or closes the one that is there. Throws if it stays open. */
export function makePrivateFolder(folder: string): void {
  mkdirSync(folder, { recursive: true, mode: OWNER_ONLY });
  closeFolder(folder);
  if (isOpen(folder))
    throw new Error(
      `Other accounts can use ${folder}, and this process may not change that. As its owner, run: chmod 700 '${folder}'`,
    );
}

/** Closes a folder to other accounts, if it exists and is ours to change. */
export function closeFolder(folder: string): void {
  try {
    if (isOpen(folder) && isOurs(folder)) chmodSync(folder, OWNER_ONLY);
  } catch {
    // It is absent or read-only. `makePrivateFolder` has the last word before anything is written.
  }
}

/** On Windows, which has no `getuid`, a mode does not tell. */
function isOpen(folder: string): boolean {
  return process.getuid !== undefined && (statSync(folder).mode & GROUP_AND_OTHERS) !== 0;
}

/** A sticky folder, such as `/tmp`, serves others too, and so may the working folder and those above it. */
function isOurs(folder: string): boolean {
  const stats = statSync(folder);
  return (
    stats.isDirectory() &&
    stats.uid === process.getuid?.() &&
    !(stats.mode & STICKY) &&
    !join(process.cwd(), sep).startsWith(join(realpathSync(folder), sep))
  );
}
