import { messageOf } from '#config';
import { invalidInput } from '#core';
import { MAX_NESTING } from '#schema';

const UTF8 = new TextDecoder('utf-8', { fatal: true });

function refuse(type: string, msg: string): never {
  throw invalidInput([{ type, loc: ['body'], msg }]);
}

export function parseJson(bytes: Buffer, contentType: string): unknown {
  const text = decode(bytes, /charset\s*=\s*"?([\w-]+)/i.exec(contentType)?.[1]);
  if (!text.trim()) return undefined;
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    refuse('json_invalid', `JSON decode error: ${messageOf(error)}`);
  }
  return isTooDeep(value, 1)
    ? refuse('too_deep', `The body has more than ${MAX_NESTING} levels of nesting`)
    : value;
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
  return depth > MAX_NESTING || Object.values(value).some((item) => isTooDeep(item, depth + 1));
}
