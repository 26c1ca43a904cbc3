import { createWriteStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { BootError, messageOf, replaceFile } from '#common';
import { JobArchive, JobsFeature } from '#jobs';
import { exportStore, importStore, Records } from '#store';
import type { Flags } from '../flags.js';
import { checkWhichStore, withApp } from '../open-app.js';
import { print } from '../output.js';
import { withProgressBar } from '../progress-bar.js';
import { withRereadableText } from '../rereadable-text.js';
import { stdout } from '../stdout.js';

const EMPTY_ARCHIVE_BYTES = 40;

export function exportRecords(file: string | undefined, flags: Flags): Promise<void> {
  return withApp(flags, 'call', async (app) => {
    checkWhichStore(app, flags);
    const records = app.get(Records);
    const jobs = new JobArchive(app.get(JobsFeature));
    if (!(await records.isUsed()) && !(await jobs.count())) await refuseToReplace(file, records);
    if (file === undefined && process.stdout.isTTY)
      return pipeline(exportStore(records, { jobs }), stdout, { end: false });
    const writeTo = (target: NodeJS.WritableStream): Promise<void> =>
      withProgressBar('Exporting', (progress) =>
        pipeline(exportStore(records, { progress, jobs }), target, { end: target !== stdout }),
      );
    if (file === undefined) return writeTo(stdout);
    try {
      await replaceFile(file, (draft) => writeTo(createWriteStream(draft, { mode: 0o600 })));
    } catch (error) {
      throw new BootError(`${file} was not written: ${messageOf(error)}`);
    }
    process.stderr.write(`Wrote ${file} from the store in ${records.place}\n`);
  });
}

/** A store that was never used is most likely not the one that was meant. */
async function refuseToReplace(file: string | undefined, { place }: Records): Promise<void> {
  const problem = `Nothing was ever stored in ${place}`;
  const { size = 0 } = (file !== undefined && (await stat(file).catch(() => undefined))) || {};
  if (size > EMPTY_ARCHIVE_BYTES)
    throw new BootError(
      `${problem}, and ${file} has records, so it was not replaced. Check the settings, or remove the file.`,
    );
  process.stderr.write(`${problem}.\n`);
}

export function importRecords(file: string | undefined, flags: Flags): Promise<void> {
  return withApp(flags, 'call', async (app) => {
    checkWhichStore(app, flags);
    const jobs = new JobArchive(app.get(JobsFeature));
    const imported = await withRereadableText(file, (text) =>
      withProgressBar('Importing', (progress) =>
        importStore(app.get(Records), text, file ?? 'Standard input', { progress, jobs }),
      ),
    ).catch((error: unknown) => {
      throw new BootError(messageOf(error));
    });
    process.stderr.write(`Wrote to the store in ${app.get(Records).place}\n`);
    print(flags, { imported }, () => `Imported ${imported} records.`);
  });
}
