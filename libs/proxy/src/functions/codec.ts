import { promisify } from 'node:util';
import { deflate, inflate } from 'node:zlib';
import { isRecord, parseExactly } from '#common';
import { toPlain } from '#schema';

// Python FrameX's format: JSON, zlib, XOR with these bytes, base64. It hides nothing.
const MASK = Buffer.from('01234567890abcdefghijklmnopqrstuvwxyz');

function mask(bytes: Buffer): Buffer {
  for (let index = 0; index < bytes.length; index++)
    bytes[index] = (bytes[index] ?? 0) ^ (MASK[index % MASK.length] ?? 0);
  return bytes;
}

export async function encode(value: unknown): Promise<string> {
  return mask(await promisify(deflate)(JSON.stringify(toPlain(value)))).toString('base64');
}

/** Throws an error whose message completes "The value …". */
export async function decode(text: unknown, maxBytes: number): Promise<unknown> {
  try {
    if (typeof text !== 'string') throw new TypeError('not text');
    const json = await promisify(inflate)(mask(Buffer.from(text, 'base64')), {
      maxOutputLength: maxBytes,
    });
    // A Python model names its class. Its data is taken, and nothing that it names is ever loaded.
    return parseExactly(json.toString(), (_, value: unknown) =>
      isRecord(value) && value.__type__ === 'dynamic_obj' ? value.data : value,
    );
  } catch (error) {
    const tooLarge = (error as { code?: string }).code === 'ERR_BUFFER_TOO_LARGE';
    throw new Error(
      tooLarge
        ? `is larger than server.max_body_size (${maxBytes} bytes) when decompressed`
        : 'is not in the encoding of proxy functions',
      { cause: error },
    );
  }
}
