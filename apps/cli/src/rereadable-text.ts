import { createReadStream, createWriteStream } from 'node:fs';
import { mkdtemp, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { BootError, encodingOf, messageOf } from '#common';

/** A file's text, or else standard input's, in chunks that can be read more than once. A pipe is copied to a file for that. */
export async function withRereadableText<T>(
  file: string | undefined,
  work: (text: AsyncIterable<string>) => Promise<T>,
): Promise<T> {
  if (file !== undefined) {
    const stats = await stat(file).catch((error: unknown) => {
      throw new BootError(`${file} cannot be read: ${messageOf(error)}`);
    });
    if (!stats.isFIFO() && !stats.isCharacterDevice() && !stats.isSocket())
      return work({ [Symbol.asyncIterator]: () => decode(file) });
  }
  const folder = await mkdtemp(join(tmpdir(), 'framex-'));
  try {
    const copy = join(folder, 'input');
    await pipeline(
      file === undefined ? process.stdin : createReadStream(file),
      createWriteStream(copy),
    );
    return await work({ [Symbol.asyncIterator]: () => decode(copy, file ?? 'Standard input') });
  } finally {
    await rm(folder, { recursive: true });
  }
}

/** PowerShell's `>` writes UTF-16. */
async function* decode(path: string, name = path): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  try {
    for await (const bytes of createReadStream(path) as AsyncIterable<Buffer>) {
      if (!decoder && bytes[0] === 0x1f && bytes[1] === 0x8b)
        throw new Error('it is packed with gzip. Unpack it first.');
      decoder ??= new TextDecoder(encodingOf(bytes), { fatal: true });
      yield decoder.decode(bytes, { stream: true });
    }
  } catch (error) {
    throw new BootError(`${name} cannot be read: ${messageOf(error)}`);
  }
}
