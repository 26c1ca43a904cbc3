import { isAscii } from 'node:buffer';
import { messageOf, parseExactly } from '#common';
import { invalidInput } from '#core';
import { isTooDeep, MAX_NESTING } from '#schema';

const UTF8 = new TextDecoder('utf-8', { fatal: true });

const [QUOTE, BACKSLASH, ZERO, OPENING, CLOSING, EXPONENT] = [0x22, 0x5c, 0x30, 0x7b, 0x7d, 0x65];
/** It makes `{` of `[`, `}` of `]` and `e` of `E`. */
const CASE_BIT = 0x20;

/** What a body's numbers that have too many digits were rounded to. */
export interface Rounded extends ReadonlySet<number> {
  /** The body, with those as text. */
  readonly exact: () => unknown;
}

function refuse(type: string, msg: string): never {
  throw invalidInput([{ type, loc: ['body'], msg }]);
}

export function parseJson(
  bytes: Buffer,
  contentType: string,
): { value?: unknown; rounded?: Rounded } {
  const charset = /charset\s*=\s*"?([\w-]+)/i.exec(contentType)?.[1];
  const text = decode(bytes, charset);
  if (!text.trim()) return {};
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    refuse('json_invalid', `JSON decode error: ${messageOf(error)}`);
  }
  if ((!charset || /^utf-?8$/i.test(charset)) && isOrdinary(bytes)) return { value };
  return isTooDeep(value)
    ? refuse('too_deep', `The body has more than ${MAX_NESTING} levels of nesting`)
    : { value, rounded: roundedIn(text) };
}

/** From one pass over valid JSON: whether it is shallow, and has no number that could have been rounded. */
function isOrdinary(bytes: Buffer): boolean {
  let [depth, digits] = [0, 0];
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at] as number;
    if (byte >= ZERO && byte <= ZERO + 9) {
      if (++digits > 15) return false;
      continue;
    }
    if (byte === QUOTE) while (bytes[++at] !== QUOTE) at += Number(bytes[at] === BACKSLASH);
    else if ((byte | CASE_BIT) === OPENING && ++depth >= MAX_NESTING) return false;
    else if ((byte | CASE_BIT) === CLOSING) depth--;
    else if (digits && (byte | CASE_BIT) === EXPONENT) return false;
    digits = 0;
  }
  return true;
}

/** It may also find such a number in a string, which does no harm: only numbers are compared with these. */
function roundedIn(text: string): Rounded | undefined {
  if (!/\d{16}|\d[eE]\+?\d{3}/.test(text)) return undefined;
  const rounded = new Set([Infinity, -Infinity]);
  for (const [, digits = ''] of text.matchAll(/(?:^|[\s:,[])(-?\d{16,309})(?![\d.eE])/g)) {
    const number = Number(digits);
    if (Number.isFinite(number) && String(number) !== digits && BigInt(number) !== BigInt(digits))
      rounded.add(number);
  }
  return Object.assign(rounded, { exact: () => parseExactly(text) });
}

function decode(bytes: Buffer, charset: string | undefined): string {
  if (!charset && isAscii(bytes)) return bytes.toString('latin1');
  try {
    return (charset ? new TextDecoder(charset, { fatal: true }) : UTF8).decode(bytes);
  } catch {
    return refuse('json_invalid', `The body is not valid ${charset ?? 'UTF-8'} text`);
  }
}
