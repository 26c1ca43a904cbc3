import { parseExactly } from '#common';
import { formFileOf } from './form-file.js';
import { isTooDeep } from './is-too-deep.js';

/** An object or a list that was sent as JSON text, as in a form's field or its part of that type. Any other value stays as it is. */
export function parseJsonText(value: unknown): unknown {
  const text = formFileOf(value)?.type.includes('json') ? String(value) : value;
  if (typeof text !== 'string' || !/^\s*[[{]/.test(text)) return value;
  try {
    const parsed = parseExactly(text);
    return isTooDeep(parsed) ? value : parsed;
  } catch {
    return value;
  }
}
