import { createWriteStream } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { BootError, messageOf, readTextFile } from '#common';
import { exportStore, importStore, Records } from '#store';
import type { Flags } from '../flags.js';
import { checkWhichStore, withApp } from '../open-app.js';
import { print } from '../output.js';
import { stdout } from '../stdout.js';

export function exportRecords(file: string | undefined, flags: Flags): Promise<void> {
  return withApp(flags, 'call', async (app) => {
    checkWhichStore(app, flags);
    const lines = exportStore(app.get(Records));
    if (file === undefined) return pipeline(lines, stdout, { end: false });
    // An export that fails must not replace the last good one.
    const draft = `${file}.${process.pid}.tmp`;
    try {
      await pipeline(lines, createWriteStream(draft, { mode: 0o600 }));
      await rename(draft, file);
    } catch (error) {
      await rm(draft, { force: true });
      throw new BootError(`${file} was not written: ${messageOf(error)}`);
    }
    process.stderr.write(`Wrote ${file}\n`);
  });
}

export function importRecords(file: string | undefined, flags: Flags): Promise<void> {
  return withApp(flags, 'call', async (app) => {
    checkWhichStore(app, flags);
    const archive = file === undefined ? await text(process.stdin) : readTextFile(file, file);
    const imported = await importStore(app.get(Records), archive, file ?? 'Standard input').catch(
      (error: unknown) => {
        throw new BootError(messageOf(error));
      },
    );
    print(flags, { imported }, () => `Imported ${imported} records.`);
  });
}
