import { isAscii } from 'node:buffer';
import { charsetOf, decodeText, losesDigits, messageOf, parseExactly } from '#common';
import { invalidInput } from '#core';
import { isTooDeep, MAX_NESTING } from '#schema';

/** What a body's numbers that have too many digits were rounded to. */
export interface Rounded extends ReadonlySet<number> {
  /** The body, with those as text. */
  readonly exact: () => unknown;
}

export const LONG_NUMBER = /[\d.]{16}|\d[eE]\+?\d{3}/;
/** To keep the digits of a long number, its text is parsed twice more. */
export const EXACT_COPIES = 3;

function refuse(type: string, msg: string): never {
  throw invalidInput([{ type, loc: ['body'], msg }]);
}

/** `reserve` is told how many copies of the value there will be, before any is made, and may throw. */
export function parseJson(
  bytes: Buffer,
  contentType: string,
  reserve?: (text: string, copies: number) => void,
): { value?: unknown; rounded?: Rounded } {
  const text = decode(bytes, charsetOf(contentType));
  if (!text.trim()) return {};
  const rounded = roundedIn(text);
  reserve?.(text, rounded ? EXACT_COPIES : 1);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    refuse('json_invalid', `JSON decode error: ${messageOf(error)}`);
  }
  return isTooDeep(value)
    ? refuse('too_deep', `The body has more than ${MAX_NESTING} levels of nesting`)
    : { value, rounded };
}

/** It may also find such a number in a string, which does no harm: only numbers are compared with these. */
function roundedIn(text: string): Rounded | undefined {
  if (!LONG_NUMBER.test(text)) return undefined;
  const rounded = new Set(
    /(?:^|[\s:,[])-?[\d.]+[eE]\+?\d{3}/.test(text) ? [Infinity, -Infinity] : [],
  );
  for (const [, token = ''] of text.matchAll(/(?:^|[\s:,[])(-?[\d.]{16}[\d.eE+-]*)/g))
    if (losesDigits(token)) rounded.add(Number(token));
  return rounded.size ? Object.assign(rounded, { exact: () => parseExactly(text) }) : undefined;
}

function decode(bytes: Buffer, charset: string | undefined): string {
  if (!charset && isAscii(bytes)) return bytes.toString('latin1');
  try {
    return decodeText(bytes, charset);
  } catch {
    return refuse('json_invalid', `The body is not valid ${charset ?? 'UTF-8'} text`);
  }
}
