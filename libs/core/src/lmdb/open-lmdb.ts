import type { RootDatabase, RootDatabaseOptions } from 'lmdb';
import { messageOf } from '#common';
import { makePrivateFolder } from '../data-dir/private-folder.js';
import { failure } from '../errors/failure.js';
import { PluginApiError } from '../errors/plugin-api-error.js';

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
  try {
    makePrivateFolder(folder);
    const { open } = await import('lmdb');
    const root = open<never, string>({
      ...options,
      path: folder,
      noSubdir: false,
      // With no overlapping sync, a write is acknowledged only once it is on the disk.
      overlappingSync: false,
      // A batch of a whole turn has a promise of its own, whose failure nobody could hear.
      eventTurnBatching: false,
    });
    return await prepare(root);
  } catch (error) {
    if (error instanceof PluginApiError) throw error;
    throw failure(
      'STORE_UNAVAILABLE',
      `${subject} in ${folder} cannot be opened: ${messageOf(error)}. Make that folder writable, or change data_dir.`,
    );
  }
}
