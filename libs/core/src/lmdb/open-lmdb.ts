import { constants } from 'node:os';
import type { RootDatabase, RootDatabaseOptions } from 'lmdb';
import { messageOf } from '#common';
import { makePrivateFolder } from '../data-dir/private-folder.js';
import { failure } from '../errors/failure.js';
import { PluginApiError } from '../errors/plugin-api-error.js';
import { takeReaderLock } from '../internals/lmdb-reader-lock.js';
import { prepareLmdbFiles } from './lmdb-files.js';
import { causeOf } from './lmdb-write-failure.js';

const { ENOSPC, EDQUOT } = constants.errno;

/**
 * Opens a folder that any number of processes may have open. Write to it by conditions, and not in
 * `transaction()`, which holds every process's lock for as long as this one's event loop is busy.
 */
export async function openLmdb<Opened>(
  folder: string,
  subject: string,
  options: RootDatabaseOptions,
  prepare: (root: RootDatabase<never, string>) => Opened | Promise<Opened>,
): Promise<Opened> {
  const cannotOpen = `${subject} in ${folder} cannot be opened`;
  let root: RootDatabase<never, string> | undefined;
  try {
    makePrivateFolder(folder);
    const lmdb = await import('lmdb');
    prepareLmdbFiles(folder);
    root = lmdb.open<never, string>({
      ...options,
      path: folder,
      noSubdir: false,
      // With no overlapping sync, a write is acknowledged only once it is on the disk.
      overlappingSync: false,
      // A batch of a whole turn has a promise of its own, whose failure nobody could hear.
      eventTurnBatching: false,
    });
    if (takeReaderLock(lmdb, root)) return await prepare(root);
    throw failure(
      'STORE_UNAVAILABLE',
      `${cannotOpen}: another process that has it open has the same process id, ${process.pid}, as happens when containers share data_dir. Stop that container first, or start each as "A container" in docs/deploying.md shows.`,
    );
  } catch (error) {
    const cause = await causeOf(error);
    await root?.close().catch(() => undefined);
    if (error instanceof PluginApiError) throw error;
    throw isDiskFull(cause)
      ? failure('STORE_WRITE_FAILED', `${cannotOpen}: the disk is full. Make room on it.`)
      : failure(
          'STORE_UNAVAILABLE',
          `${cannotOpen}: ${messageOf(cause)}. Make that folder writable, or change data_dir.`,
        );
  }
}

/** Node's errors have the number as a negative `errno`, and lmdb's as their `code`. */
function isDiskFull(error: unknown): boolean {
  const { errno, code } = Object(error) as { errno?: number; code?: unknown };
  const number = errno === undefined ? code : -errno;
  return number === ENOSPC || number === EDQUOT;
}
