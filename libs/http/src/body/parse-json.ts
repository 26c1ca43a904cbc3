import { messageOf } from '#config';
import { invalidInput } from '#core';
import { MAX_NESTING } from '#schema';

const UTF8 = new TextDecoder('utf-8', { fatal: true });

function refuse(type: string, msg: string): never {
  throw invalidInput([{ type, loc: ['body'], msg }]);
}

export function parseJson(
  bytes: Buffer,
  contentType: string,
): { value?: unknown; rounded?: Set<number> } {
  const text = decode(bytes, /charset\s*=\s*"?([\w-]+)/i.exec(contentType)?.[1]);
  if (!text.trim()) return {};
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    refuse('json_invalid', `JSON decode error: ${messageOf(error)}`);
  }
  return isTooDeep(value, 1)
    ? refuse('too_deep', `The body has more than ${MAX_NESTING} levels of nesting`)
    : { value, rounded: roundedIn(text) };
}

/** It may also find such a number in a string, which does no harm: only numbers are compared with these. */
function roundedIn(text: string): Set<number> | undefined {
  if (!/\d{16}|\d[eE]\+?\d{3}/.test(text)) return undefined;
  const rounded = new Set([Infinity, -Infinity]);
  for (const [, digits = ''] of text.matchAll(/(?:^|[\s:,[])(-?\d{16,309})(?![\d.eE])/g)) {
    const number = Number(digits);
    if (Number.isFinite(number) && String(number) !== digits && BigInt(number) !== BigInt(digits))
      rounded.add(number);
  }
  return rounded;
}

function decode(bytes: Buffer, charset: string | undefined): string {
  try {
    return (charset ? new TextDecoder(charset, { fatal: true }) : UTF8).decode(bytes);
  } catch {
    return refuse('json_invalid', `The body is not valid ${charset ?? 'UTF-8'} text`);
  }
}

function isTooDeep(value: unknown, depth: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  if (depth > MAX_NESTING) return true;
  if (Array.isArray(value)) return value.some((item) => isTooDeep(item, depth + 1));
  for (const key in value)
    if (isTooDeep((value as Record<string, unknown>)[key], depth + 1)) return true;
  return false;
}
