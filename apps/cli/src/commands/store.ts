import { createWriteStream } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { BootError, messageOf } from '#common';
import { exportStore, importStore, Records } from '#store';
import type { Flags } from '../flags.js';
import { checkWhichStore, withApp } from '../open-app.js';
import { print } from '../output.js';
import { withProgressBar } from '../progress-bar.js';
import { withRereadableText } from '../rereadable-text.js';
import { stdout } from '../stdout.js';

export function exportRecords(file: string | undefined, flags: Flags): Promise<void> {
  return withApp(flags, 'call', async (app) => {
    checkWhichStore(app, flags);
    const records = app.get(Records);
    if (file === undefined && process.stdout.isTTY)
      return pipeline(exportStore(records), stdout, { end: false });
    const writeTo = (target: NodeJS.WritableStream): Promise<void> =>
      withProgressBar('Exporting', (progress) =>
        pipeline(exportStore(records, progress), target, { end: target !== stdout }),
      );
    if (file === undefined) return writeTo(stdout);
    // An export that fails must not replace the last good one.
    const draft = `${file}.${process.pid}.tmp`;
    try {
      await writeTo(createWriteStream(draft, { mode: 0o600 }));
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
    const imported = await withRereadableText(file, (text) =>
      withProgressBar('Importing', (progress) =>
        importStore(app.get(Records), text, file ?? 'Standard input', progress),
      ),
    ).catch((error: unknown) => {
      throw new BootError(messageOf(error));
    });
    print(flags, { imported }, () => `Imported ${imported} records.`);
  });
}
