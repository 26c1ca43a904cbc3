import { isRecord } from './is-record.js';

const BYTES = '$bytes';
const ESCAPED = '$entries';

/** Most values do not, and are then not copied. */
function needsPacking(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  if (Array.isArray(value)) return value.some(needsPacking);
  if (!isRecord(value) || BYTES in value || ESCAPED in value) return true;
  return Object.values(value).some(needsPacking);
}

function pack(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Buffer.isBuffer(value)) return { [BYTES]: value.toString('base64') };
  if (Array.isArray(value)) return value.map(pack);
  const entries = Object.entries(value).map(([key, item]) => [key, pack(item)]);
  return BYTES in value || ESCAPED in value ? { [ESCAPED]: entries } : Object.fromEntries(entries);
}

function unpack(_: string, value: unknown): unknown {
  if (!isRecord(value)) return value;
  if (typeof value[BYTES] === 'string') return Buffer.from(value[BYTES], 'base64');
  return Array.isArray(value[ESCAPED])
    ? Object.fromEntries(value[ESCAPED] as [string, unknown][])
    : value;
}

/** JSON for a plain value, Buffers included. */
export const jsonWithBytes = {
  stringify: (value: unknown): string =>
    JSON.stringify((needsPacking(value) ? pack(value) : value) ?? null),
  parse: (text: string): unknown =>
    text.includes(`"${BYTES}"`) || text.includes(`"${ESCAPED}"`)
      ? JSON.parse(text, unpack)
      : JSON.parse(text),
};
