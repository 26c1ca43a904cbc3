import { isRecord } from '#config';
import { type Serializer, serializersOf } from './serializers-of.js';

const MAX_DEPTH = 512;

/** Which of a class's decorators apply: those that shape a result, only new names, or none. */
type Purpose = 'result' | 'request' | 'hooks';

/** A copy of what JSON would carry, with `@Exclude` and its kin applied. A Buffer stays a Buffer. */
export function toPlain(value: unknown): unknown {
  return copy(value, 0, 'result') ?? null;
}

/** The same for input, which keeps what is excluded from results, and a BigInt as text. */
export function toPlainInput(value: unknown, purpose: Exclude<Purpose, 'result'>): unknown {
  return copy(value, 0, purpose) ?? null;
}

function copy(value: unknown, depth: number, purpose: Purpose): unknown {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
  if (typeof value === 'number') return Number.isFinite(value) ? value : null;
  if (typeof value === 'bigint' && purpose !== 'result') return String(value);
  if (typeof value === 'bigint')
    throw new TypeError('JSON cannot carry a BigInt. Use text or a number.');
  if (typeof value !== 'object') return undefined;
  if (depth > MAX_DEPTH) throw new TypeError('JSON cannot carry a value that contains itself.');

  if (Array.isArray(value))
    return Array.from(value, (item) => copy(item, depth + 1, purpose) ?? null);
  if (Buffer.isBuffer(value)) return Buffer.from(value);

  const serializers = purpose === 'hooks' || isRecord(value) ? undefined : serializersOf(value);
  const { toJSON } = value as { toJSON?: unknown };
  const json: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
  if (json !== value)
    return copy(
      purpose === 'result' && serializers && isRecord(json)
        ? serializers.withoutExcluded(json)
        : json,
      depth + 1,
      purpose,
    );

  const serialize: Serializer | undefined = serializers?.[purpose as 'result' | 'request'];
  const source = (serialize ? serialize(value) : value) as Record<string, unknown>;
  const plain: Record<string, unknown> = {};
  for (const key of Object.keys(source)) {
    const item = copy(source[key], depth + 1, purpose);
    if (item === undefined) continue;
    if (key !== '__proto__') plain[key] = item;
    else
      Object.defineProperty(plain, key, {
        value: item,
        enumerable: true,
        writable: true,
        configurable: true,
      });
  }
  return plain;
}
