import { isAscii } from 'node:buffer';
import { charsetOf, decodeText, losesDigits, messageOf, parseExactly } from '#common';
import { invalidInput } from '#core';
import { isTooDeep, MAX_NESTING } from '#schema';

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
  const text = decode(bytes, charsetOf(contentType));
  if (!text.trim()) return {};
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    refuse('json_invalid', `JSON decode error: ${messageOf(error)}`);
  }
  return isTooDeep(value)
    ? refuse('too_deep', `The body has more than ${MAX_NESTING} levels of nesting`)
    : { value, rounded: roundedIn(text) };
}

/** It may also find such a number in a string, which does no harm: only numbers are compared with these. */
function roundedIn(text: string): Rounded | undefined {
  if (!/[\d.]{16}|\d[eE]\+?\d{3}/.test(text)) return undefined;
  const rounded = new Set([Infinity, -Infinity]);
  for (const [, token = ''] of text.matchAll(/(?:^|[\s:,[])(-?[\d.]{16}[\d.eE+-]*)/g))
    if (losesDigits(token)) rounded.add(Number(token));
  return Object.assign(rounded, { exact: () => parseExactly(text) });
}

function decode(bytes: Buffer, charset: string | undefined): string {
  if (!charset && isAscii(bytes)) return bytes.toString('latin1');
  try {
    return decodeText(bytes, charset);
  } catch {
    return refuse('json_invalid', `The body is not valid ${charset ?? 'UTF-8'} text`);
  }
}
