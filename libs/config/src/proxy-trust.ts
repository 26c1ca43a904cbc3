import { isIP } from 'node:net';
import { parseBoolean } from '#common';
import { leaf, parseVariable } from './schema/index.js';
import { VariableText } from './schema/place.js';

const NAMED_RANGES = ['loopback', 'linklocal', 'uniquelocal'];

function isRange(range: unknown): boolean {
  const [address = '', mask, ...rest] = String(range).trim().split('/');
  if (NAMED_RANGES.includes(address)) return mask === undefined;
  const bits = { 4: 32, 6: 128 }[isIP(address)] ?? 0;
  return (
    bits > 0 &&
    !rest.length &&
    (mask === undefined || isIP(mask) === 4 || (Number(mask) > 0 && Number(mask) <= bits))
  );
}

/** What Express takes as `trust proxy`: all or none, a number of hops, or addresses. */
export const proxyTrust = leaf<boolean | number | string | string[]>((value, place) => {
  const expected = 'true, false, a number of hops, or addresses such as "loopback, 10.0.0.0/8"';
  const text = value instanceof VariableText ? value.text : value;
  if (typeof text === 'boolean') return text;
  if (!Array.isArray(text) && /^\d+$/.test(String(text))) return Number(text);
  const ranges =
    typeof text === 'string' && !text.startsWith('[')
      ? (parseBoolean(text) ?? text.split(','))
      : parseVariable(value, place, expected);
  if (typeof ranges === 'boolean') return ranges;
  return Array.isArray(ranges) && ranges.every(isRange)
    ? ranges.map((range) => String(range).trim())
    : place.expected(expected);
});
