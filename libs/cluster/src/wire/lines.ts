import { isRecord } from '#common';

const BYTES = '$bytes';
const ESCAPED = '$entries';

function pack(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Buffer.isBuffer(value)) return { [BYTES]: value.toString('base64') };
  if (Array.isArray(value)) return value.map(pack);
  const entries = Object.entries(value).map(([key, item]) => [key, pack(item)]);
  return BYTES in value || ESCAPED in value ? { [ESCAPED]: entries } : Object.fromEntries(entries);
}

function unpack(_: string, value: unknown): unknown {
  if (!isRecord(value)) return value;
  if (typeof value[BYTES] === 'string') return Buffer.from(value[BYTES], 'base64');
  return Array.isArray(value[ESCAPED])
    ? Object.fromEntries(value[ESCAPED] as [string, unknown][])
    : value;
}

/** A plain value, Buffers included, as one line of JSON. */
export function encodeLine(value: unknown): Buffer {
  return Buffer.from(`${JSON.stringify(pack(value) ?? null)}\n`);
}

function decodeLine(bytes: Buffer): unknown {
  const text = bytes.toString();
  return text.includes(`"${BYTES}"`) || text.includes(`"${ESCAPED}"`)
    ? JSON.parse(text, unpack)
    : JSON.parse(text);
}

/** Reads the values of a byte stream, wherever its chunks were cut. */
export class LineReader {
  private rest?: Buffer;

  constructor(private readonly source: { read(): Promise<Buffer | undefined> }) {}

  /** `undefined` at the end. */
  async next(): Promise<unknown> {
    const parts: Buffer[] = [];
    for (
      let chunk = this.rest ?? (await this.source.read());
      chunk;
      chunk = await this.source.read()
    ) {
      const end = chunk.indexOf(10);
      parts.push(end < 0 ? chunk : chunk.subarray(0, end));
      this.rest = end >= 0 && end + 1 < chunk.length ? chunk.subarray(end + 1) : undefined;
      if (end >= 0) return decodeLine(Buffer.concat(parts));
    }
    return undefined;
  }
}
