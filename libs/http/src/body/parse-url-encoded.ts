import { charsetOf, decodeText } from '#common';
import { checkFieldCount } from './check-field-count.js';
import { nestFields } from './nest-fields.js';

/** The fields of a URL-encoded form. `URLSearchParams` knows only UTF-8, and replaces what is not. */
export function parseUrlEncoded(bytes: Buffer, type: string): Record<string, unknown> {
  const charset = charsetOf(type) ?? 'UTF-8';
  const decode = (encoded: string): string => {
    try {
      return decodeText(percentDecoded(encoded), charset, { keepsBom: true });
    } catch {
      throw new Error(
        `it is not valid ${charset} text. Send it as UTF-8, or name its charset in Content-Type`,
      );
    }
  };
  const pairs: string[] = [];
  for (const [pair] of bytes.toString('latin1').matchAll(/[^&]+/g))
    checkFieldCount(pairs.push(pair));
  return nestFields(
    pairs.map((pair) => {
      const [name = ''] = pair.split('=', 1);
      return [decode(name), decode(pair.slice(name.length + 1))];
    }),
  );
}

/** The bytes that a piece of a form or a query stands for. */
export function percentDecoded(encoded: string): Buffer {
  // In place, since a `replace` would first list every match.
  const bytes = Buffer.from(encoded, 'latin1');
  let length = 0;
  for (let at = 0; at < encoded.length; at++) {
    const digits = encoded[at] === '%' ? encoded.slice(at + 1, at + 3) : '';
    const isEscape = digits !== '' && /^[\da-f]{2}$/i.test(digits);
    bytes[length++] = isEscape
      ? parseInt(digits, 16)
      : encoded[at] === '+'
        ? 0x20
        : encoded.charCodeAt(at);
    if (isEscape) at += 2;
  }
  return bytes.subarray(0, length);
}
