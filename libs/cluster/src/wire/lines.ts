import { jsonWithBytes } from '#common';

/** A plain value, Buffers included, as one line of JSON. */
export function encodeLine(value: unknown): Buffer {
  return Buffer.from(`${jsonWithBytes.stringify(value)}\n`);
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
      if (end >= 0) return jsonWithBytes.parse(Buffer.concat(parts).toString());
    }
    return undefined;
  }
}
