import { parseExactly } from '#common';
import { isTooDeep } from './is-too-deep.js';

/** An object or a list that was sent as JSON text, as in a form's field. Any other value stays as it is. */
export function parseJsonText(value: unknown): unknown {
  if (typeof value !== 'string' || !/^\s*[[{]/.test(value)) return value;
  try {
    const parsed = parseExactly(value);
    return isTooDeep(parsed) ? value : parsed;
  } catch {
    return value;
  }
}
