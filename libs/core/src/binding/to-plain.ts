import { isRecord } from '#config';
import { serializerOf } from './serializer-of.js';

const MAX_DEPTH = 512;

/** A copy of what JSON would carry, with `@Exclude` and its kin applied. A Buffer stays a Buffer. */
export function toPlain(value: unknown): unknown {
  return copy(value, 0, true) ?? null;
}

/** The same for input, to which the decorators that shape output do not apply. */
export function toPlainInput(value: unknown): unknown {
  return copy(value, 0, false) ?? null;
}

function copy(value: unknown, depth: number, isOutput: boolean): unknown {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
  if (typeof value === 'number') return Number.isFinite(value) ? value : null;
  if (typeof value === 'bigint')
    throw new TypeError('JSON cannot carry a BigInt. Use text or a number.');
  if (typeof value !== 'object') return undefined;
  if (depth > MAX_DEPTH) throw new TypeError('JSON cannot carry a value that contains itself.');

  if (Array.isArray(value))
    return Array.from(value, (item) => copy(item, depth + 1, isOutput) ?? null);
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  const { toJSON } = value as { toJSON?: unknown };
  if (typeof toJSON === 'function') {
    const json: unknown = toJSON.call(value);
    if (json !== value) return copy(json, depth + 1, isOutput);
  }

  const serialize = isOutput && !isRecord(value) ? serializerOf(value) : undefined;
  const source = (serialize ? serialize(value) : value) as Record<string, unknown>;
  const plain: Record<string, unknown> = {};
  for (const key of Object.keys(source)) {
    const item = copy(source[key], depth + 1, isOutput);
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
