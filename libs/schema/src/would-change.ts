import { types } from 'node:util';

/** Whether JSON writes `null` for a value that is not, as the item of a list. */
export function isNulledByJson(value: unknown): boolean {
  if (typeof value === 'number') return !Number.isFinite(value);
  if (typeof value === 'object') return types.isDate(value) && Number.isNaN(value.getTime());
  return value === undefined || typeof value === 'function' || typeof value === 'symbol';
}

/** A value could be sent or stored, but another value would arrive. */
export class WouldChange extends TypeError {
  /** `key` is the field that holds the value, if one does. */
  static toNull(value: unknown, key: string | undefined): WouldChange {
    const name = types.isDate(value)
      ? 'an invalid Date'
      : typeof value === 'number' || value === undefined
        ? String(value)
        : `a ${typeof value}`;
    const place = key === undefined ? '' : ` in "${key}"`;
    return new WouldChange(`JSON cannot carry ${name}${place}. Give null or text in its place.`);
  }
}
