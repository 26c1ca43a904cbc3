import { randomUUID } from 'node:crypto';
import { rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';

/** The name of what is left beside the file when a process dies as it writes. */
export const DRAFT_FILE = /^[\da-f-]{36}\.tmp$/;

/** Has `write` make a draft, which then takes the file's place. So no reader sees half of it, and a failure leaves the old one. */
export async function replaceFile(
  file: string,
  write: (draft: string) => Promise<void>,
): Promise<void> {
  const draft = join(dirname(file), `${randomUUID()}.tmp`);
  try {
    await write(draft);
    await rename(draft, file);
  } catch (error) {
    await rm(draft, { force: true });
    throw error;
  }
}
