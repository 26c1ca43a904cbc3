import { existsSync, mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as lmdb from 'lmdb';
import { expect, onTestFinished, test } from 'vitest';
import { takeReaderLock } from './lmdb-reader-lock.js';

test.runIf(existsSync('/proc/locks'))("a native read locks the byte at the process's id", () => {
  const path = mkdtempSync(join(tmpdir(), 'framex-test-'));
  const root = lmdb.open<never, string>({ path, noSubdir: false, overlappingSync: false });
  onTestFinished(() => root.close().then(() => rmSync(path, { recursive: true })));
  const lock = `:${statSync(join(path, 'lock.mdb')).ino} ${process.pid} ${process.pid}\n`;
  expect(readFileSync('/proc/locks', 'utf8')).not.toContain(lock);
  expect(takeReaderLock(lmdb, root)).toBe(true);
  expect(readFileSync('/proc/locks', 'utf8')).toContain(lock);
});
