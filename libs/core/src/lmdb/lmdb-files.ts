// LMDB maps its lock file into memory without giving it room on the disk. On a full disk, the first touch of that memory
// kills the process with SIGBUS. So the room is made sure of first, by plain writes, which fail with an error.
import { randomUUID } from 'node:crypto';
import {
  appendFileSync,
  existsSync,
  rmSync,
  type Stats,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';

/** The two pages with which a data file begins, which hold no record. */
const HEADER_BYTES = 2 * 4096;
/** Enough for LMDB's table of 126 readers. */
const LOCK_BYTES = 3 * 4096;
/** Enough for the header and the first commits. */
const FIRST_BYTES = 128 * 1024;
/** Another process that is writing the header is done long before this. */
const SETTLED_MS = 1000;

function statOf(file: string): Stats | undefined {
  return statSync(file, { throwIfNoEntry: false });
}

/** Whether anything was ever committed in the folder. A first write that has failed leaves one of which this is not true. */
export function hasLmdbData(folder: string): boolean {
  try {
    const data = statSync(join(folder, 'data.mdb'));
    return data.size > HEADER_BYTES || !data.isFile();
  } catch (error) {
    // What cannot be looked at may hold data, and opening it says what is wrong.
    return (error as NodeJS.ErrnoException).code !== 'ENOENT' && existsSync(folder);
  }
}

/** Throws if the disk has no room for what opening the folder would write. */
export function prepareLmdbFiles(folder: string): void {
  const [lockFile, dataFile] = [join(folder, 'lock.mdb'), join(folder, 'data.mdb')];
  const [lock, data] = [statOf(lockFile), statOf(dataFile)];
  // LMDB could never open a header that was cut short.
  const isCut = data !== undefined && data.isFile() && data.size > 0 && data.size < HEADER_BYTES;
  if (isCut && Date.now() - data.mtimeMs > SETTLED_MS) truncateSync(dataFile);
  if (!hasLmdbData(folder)) checkRoom(folder, FIRST_BYTES);
  else if (!lock?.blocks) checkRoom(folder, LOCK_BYTES);
  // One that may be in use is left alone: closing a file drops each lock that this process has on it.
  if (!lock?.size) appendFileSync(lockFile, Buffer.alloc(LOCK_BYTES));
}

function checkRoom(folder: string, bytes: number): void {
  const file = join(folder, `room-${randomUUID()}`);
  try {
    writeFileSync(file, Buffer.alloc(bytes, 1));
  } finally {
    rmSync(file, { force: true });
  }
}
