import { Readable } from 'node:stream';
import { bytesOf } from '#common';
import type { Call } from '../call/call.js';
import { asFile, isFileResult } from './as-file.js';

/**
 * Takes charge of a file as its handler returns it. Hooks and interceptors then meet only a Buffer, a
 * Readable or a `StreamableFile`, and a call that fails closes it. Any other result stays as it is.
 */
export function holdFile(result: unknown, call: Call): unknown {
  if (!isFileResult(result)) return result;
  const bytes = bytesOf(result);
  if (bytes) return bytes;
  const file = asFile(result);
  const stream = file.getStream() as Partial<Readable> | undefined;
  // An error with no listener would end the process. Whoever reads the file still meets it.
  stream?.on?.('error', () => undefined);
  call.onEnd((error) => error !== undefined && stream?.destroy?.());
  return result instanceof Readable ? result : file;
}
