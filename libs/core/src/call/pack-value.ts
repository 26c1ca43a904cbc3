import { messageOf } from '#common';
import { toJson } from '#schema';

const MAX_BYTES = 16 * 1024;

/** A value that goes along with a call: its JSON, or why it has none. */
export type PackedValue = { readonly json: string } | { readonly problem: string };

/** `advice` says what to do about one that is too large. */
export function packValue(
  value: unknown,
  advice: string,
  write: (value: unknown) => string = toJson,
): PackedValue {
  try {
    const json = write(value);
    const size = Buffer.byteLength(json);
    return size <= MAX_BYTES
      ? { json }
      : { problem: `has ${size} bytes as JSON, and the limit is ${MAX_BYTES}. ${advice}` };
  } catch (error) {
    return { problem: `is not JSON: ${messageOf(error)}` };
  }
}
