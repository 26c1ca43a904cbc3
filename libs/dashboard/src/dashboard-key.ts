import { randomBytes, randomUUID } from 'node:crypto';
import { chmodSync, existsSync, linkSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { BootError, messageOf } from '#common';
import { makePrivateFolder } from '#core';

// The dashboard's key, for a service with no `server.dashboard_key`.

export function keyFileOf(dataDir: string): string {
  return resolve(dataDir, 'dashboard', 'key');
}

/** Nothing if no ingress has made one, or this account may not read it. */
export function readKey(dataDir: string): string | undefined {
  try {
    return readFileSync(keyFileOf(dataDir), 'utf8').trim() || undefined;
  } catch {
    return undefined;
  }
}

/** Ingresses that share the folder get the same key, also when they start at once. */
export function readOrMakeKey(dataDir: string): string {
  const file = keyFileOf(dataDir);
  try {
    makePrivateFolder(dirname(file));
    if (!existsSync(file)) writeKey(file);
    chmodSync(file, 0o600);
    const key = readKey(dataDir);
    if (!key) throw new Error('The file is empty. Remove it');
    return key;
  } catch (error) {
    throw new BootError(
      `The dashboard can disable plugins, so it needs a key, and none can be kept in ${file}: ${messageOf(error)}\nChange data_dir, or give a key: SERVER__DASHBOARD_KEY=$(openssl rand -hex 32)`,
    );
  }
}

/** A hard link appears whole, and unlike a rename it never replaces the key of an ingress that was quicker. */
function writeKey(file: string): void {
  const draft = join(dirname(file), `${randomUUID()}.tmp`);
  try {
    writeFileSync(draft, randomBytes(32).toString('hex'), { mode: 0o600, flush: true });
    linkSync(draft, file);
  } catch (error) {
    if (!existsSync(file)) throw error;
  } finally {
    rmSync(draft, { force: true });
  }
}
