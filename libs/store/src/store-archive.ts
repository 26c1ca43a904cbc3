import { BootError, messageOf, parseRecord } from '#common';
import type { ArchivePart } from '#core';
import type { Records } from './records.js';
import { checkFormat, checkLimits, STORE_FORMAT, type StoreRecord } from './store-record.js';

const BATCH = 100;

/** Is told how many records are done, of about how many. */
export type Progress = (done: number, total: number) => void;

export interface ArchiveOptions {
  readonly progress?: Progress;
  /** Each of its records is a line `{"job":…}`. */
  readonly jobs?: ArchivePart;
}

type Line = StoreRecord | { readonly job: unknown };

/** JSON Lines: a header, a line per record, and a count that shows the file is whole. */
export async function* exportStore(
  records: Records,
  { progress, jobs }: ArchiveOptions = {},
): AsyncGenerator<string> {
  const total = progress ? (await records.count()) + ((await jobs?.count()) ?? 0) : 0;
  let count = 0;
  const lineOf = (line: Line): string => {
    count++;
    progress?.(count, total);
    return `${JSON.stringify(line)}\n`;
  };
  yield `${JSON.stringify({ framexStore: STORE_FORMAT })}\n`;
  for await (const record of records.scan()) yield lineOf(record);
  for await (const job of jobs?.read() ?? []) yield lineOf({ job });
  yield `${JSON.stringify({ records: count })}\n`;
}

/** Reads the text twice: it checks the whole archive before it writes. Its keys overwrite; other keys stay. */
export async function importStore(
  records: Records,
  text: string | AsyncIterable<string>,
  name: string,
  { progress, jobs }: ArchiveOptions = {},
): Promise<number> {
  let [total, done] = [0, 0];
  for (const all = readArchive(text, name, jobs); !(await all.next()).done;) total++;

  const write = async (lines: Line[]): Promise<void> => {
    const ofJobs = lines.flatMap((line) => ('job' in line ? [line.job] : []));
    if (ofJobs.length) await jobs?.write(ofJobs);
    await Promise.all(
      lines
        .filter((line): line is StoreRecord => !('job' in line))
        .map(({ plugin, user, chat, key, ...content }) =>
          records.change({ plugin, user, chat }, key, () => content),
        ),
    );
  };
  const batch: Line[] = [];
  for await (const line of readArchive(text, name, jobs)) {
    if (batch.push(line) < BATCH && done + batch.length < total) continue;
    await write(batch).catch((error: unknown) => {
      throw new BootError(
        `${messageOf(error)}\nAt least ${done} of ${total} records were imported. It is safe to import the file again.`,
      );
    });
    done += batch.splice(0).length;
    progress?.(done, total);
  }
  return total;
}

async function* readArchive(
  text: string | AsyncIterable<string>,
  name: string,
  jobs?: ArchivePart,
): AsyncGenerator<Line> {
  const lines = linesOf(typeof text === 'string' ? [text] : text);
  const header = (await lines.next()).value;
  if (header?.value?.framexStore === undefined)
    throw new BootError(`${name} is not an archive from "framex store export".`);
  checkFormat(header.value.framexStore, name);

  // Only the next line shows that one was not the last, which holds the count.
  let [count, last] = [0, (await lines.next()).value];
  for await (const line of lines) {
    const { number, value } = last ?? line;
    try {
      if (isStoreRecord(value)) checkLimits(value.key, value);
      else if (jobs && value && 'job' in value) jobs.check(value.job);
      else throw new Error('it is not a record');
    } catch (error) {
      throw new BootError(`${name}, line ${number}: ${messageOf(error)}. Nothing was imported.`);
    }
    yield value as Line;
    [count, last] = [count + 1, line];
  }
  if (last?.value?.records !== count)
    throw new BootError(`${name} is cut short or has lost lines. Nothing was imported.`);
}

/** Not by `readline`, which may also break at the line separators of Unicode, and JSON leaves those in its text. */
async function* linesOf(
  chunks: Iterable<string> | AsyncIterable<string>,
): AsyncGenerator<{ number: number; value?: Record<string, unknown> }, undefined> {
  let [rest, number] = ['', 0];
  for await (const chunk of chunks) {
    const lines = chunk.split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? '';
    for (const line of lines.map((each) => each.trim())) {
      number++;
      if (line) yield { number, value: parseRecord(line) };
    }
  }
  if (rest.trim()) yield { number: number + 1, value: parseRecord(rest.trim()) };
}

function isStoreRecord(value: object | undefined): value is StoreRecord {
  const {
    plugin,
    user = '',
    chat = '',
    key,
    expires = 0,
  } = (value ?? {}) as Record<string, unknown>;
  return (
    [plugin, user, chat, key].every((part) => typeof part === 'string') &&
    typeof expires === 'number' &&
    'value' in (value ?? {})
  );
}
