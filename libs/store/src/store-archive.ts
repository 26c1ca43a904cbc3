import { BootError, messageOf, parseRecord } from '#common';
import {
  checkFormat,
  checkLimits,
  type Records,
  STORE_FORMAT,
  type StoreRecord,
} from './records.js';

/** JSON Lines: a header, a line per record, and a count that shows the file is whole. */
export async function* exportStore(records: Records): AsyncGenerator<string> {
  yield `${JSON.stringify({ framexStore: STORE_FORMAT })}\n`;
  let count = 0;
  for await (const record of records.scan()) {
    count++;
    yield `${JSON.stringify(record)}\n`;
  }
  yield `${JSON.stringify({ records: count })}\n`;
}

/** Checks the whole archive before it writes. Its keys overwrite; other keys stay. */
export async function importStore(records: Records, text: string, name: string): Promise<number> {
  const lines = text
    .split('\n')
    .flatMap((line, index) =>
      line.trim() ? [{ number: index + 1, value: parseRecord(line) }] : [],
    );
  const [header, ...body] = lines;
  if (header?.value?.framexStore === undefined)
    throw new BootError(`${name} is not an archive from "framex store export".`);
  checkFormat(header.value.framexStore, name);
  if (body.pop()?.value?.records !== body.length)
    throw new BootError(`${name} is cut short or has lost lines. Nothing was imported.`);

  const archive = body.map(({ number, value }) => {
    try {
      if (!isStoreRecord(value)) throw new Error('it is not a record');
      checkLimits(value.key, value);
      return value;
    } catch (error) {
      throw new BootError(`${name}, line ${number}: ${messageOf(error)}. Nothing was imported.`);
    }
  });
  for (let at = 0; at < archive.length; at += 100) {
    await Promise.all(
      archive
        .slice(at, at + 100)
        .map(({ plugin, user, chat, key, ...content }) =>
          records.change({ plugin, user, chat }, key, () => content),
        ),
    );
  }
  return archive.length;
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
