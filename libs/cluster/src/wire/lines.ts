import { jsonWithBytes } from '#common';
import type { InputShare } from '#core';

/** A plain value, Buffers included, as one line of JSON. */
export function encodeLine(value: unknown): Buffer {
  return Buffer.from(`${jsonWithBytes.stringify(value)}\n`);
}

interface Source {
  read(): Promise<Buffer | undefined>;
  /** Counts the memory of what is read, and refuses what does not fit. */
  readonly share?: InputShare;
}

/** Reads the values of a byte stream, wherever its chunks were cut. */
export class LineReader {
  private rest?: Buffer;

  constructor(private readonly source: Source) {}

  /** `undefined` at the end. */
  async next(): Promise<unknown> {
    const { share } = this.source;
    const parts: Buffer[] = [];
    let refusal: Error | undefined;
    if (share)
      share.onDisplaced = (error) => {
        parts.length = 0;
        refusal = error;
      };
    for (
      let chunk = this.rest ?? (await this.source.read());
      chunk;
      chunk = await this.source.read()
    ) {
      if (refusal) throw refusal;
      const end = chunk.indexOf(10);
      share?.receive(end < 0 ? chunk.length : end);
      parts.push(end < 0 ? chunk : chunk.subarray(0, end));
      this.rest = end >= 0 && end + 1 < chunk.length ? chunk.subarray(end + 1) : undefined;
      if (end < 0) continue;
      const text = Buffer.concat(parts.splice(0)).toString();
      share?.complete();
      share?.reserveParsed(text);
      return jsonWithBytes.parse(text);
    }
    return undefined;
  }
}
