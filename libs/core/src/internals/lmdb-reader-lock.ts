// At its first read, LMDB locks the byte of `lock.mdb` at the process's id. If another process has that lock, lmdb's own
// reads block for ten seconds, and then fail on a `null`. Its native transaction says so at once.
import { constants } from 'node:os';
import type { RootDatabase } from 'lmdb';

const READ_ONLY = 0x20000;

interface Lmdb {
  nativeAddon?: { Txn?: new (env: unknown, flags: number) => { abort(): void } };
}

/** Takes the lock for as long as the folder is open. Returns false if a process with the same id has it. */
export function takeReaderLock(lmdb: object, root: RootDatabase<never, string>): boolean {
  const Txn = (lmdb as Lmdb).nativeAddon?.Txn;
  try {
    if (Txn) new Txn(Reflect.get(root, 'env'), READ_ONLY).abort();
    return true;
  } catch (error) {
    if ((error as { code?: number }).code === constants.errno.EAGAIN) return false;
    throw error;
  }
}
