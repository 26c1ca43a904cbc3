import type { InputShare } from '#core';
import { formFileOf } from '#schema';
import { EXACT_COPIES, LONG_NUMBER } from './parse-json.js';

const OPENS_JSON = /^\s*[[{]/;

/** Counts the fields of a form. One that holds JSON text, or a file of it, may yet be parsed when it is bound. */
export function reserveFields(share: InputShare, value: unknown, perObject: number): void {
  if (Buffer.isBuffer(value)) {
    const isJson = formFileOf(value)?.type.includes('json');
    if (isJson) reserveFields(share, value.toString(), perObject);
    else share.reserve(value.length);
  } else if (typeof value === 'string') {
    share.reserve(value.length);
    if (OPENS_JSON.test(value))
      share.reserveParsed(value, { copies: LONG_NUMBER.test(value) ? EXACT_COPIES : 1, perObject });
  } else if (typeof value === 'object' && value) {
    for (const part of Object.values(value)) reserveFields(share, part, perObject);
  }
}
