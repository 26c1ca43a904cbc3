import { instanceToPlain, TransformationType } from 'class-transformer';
import { isRecord } from '#config';
import { transformerMetadata } from './transformer-metadata.js';

const MAX_DEPTH = 512;
const decorated = new WeakMap<object, boolean>();

/** A copy of what JSON would carry, except that a Buffer stays a Buffer. */
export function toPlain(value: unknown): unknown {
  return copy(value, 0) ?? null;
}

function copy(value: unknown, depth: number): unknown {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
  if (typeof value === 'number') return Number.isFinite(value) ? value : null;
  if (typeof value === 'bigint')
    throw new TypeError('JSON cannot carry a BigInt. Use text or a number.');
  if (typeof value !== 'object') return undefined;
  if (depth > MAX_DEPTH) throw new TypeError('JSON cannot carry a value that contains itself.');

  if (Array.isArray(value)) return Array.from(value, (item) => copy(item, depth + 1) ?? null);
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  const { toJSON } = value as { toJSON?: unknown };
  if (typeof toJSON === 'function') {
    const json: unknown = toJSON.call(value);
    if (json !== value) return copy(json, depth + 1);
  }

  const source = (
    isRecord(value) || !isDecorated(value) ? value : instanceToPlain(value)
  ) as Record<string, unknown>;
  const plain: Record<string, unknown> = {};
  for (const key of Object.keys(source)) {
    const item = copy(source[key], depth + 1);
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

/** Whether class-transformer would change an instance. It is slow, so it runs only then. */
function isDecorated(instance: object): boolean {
  const type = instance.constructor as unknown;
  if (typeof type !== 'function') return false;
  let known = decorated.get(type);
  if (known === undefined) {
    // The storage can list a class's `@Transform`s only by property, and an instance may lack some.
    const transformed = (
      transformerMetadata as unknown as { _transformMetadatas: Map<{ prototype: object }, unknown> }
    )._transformMetadatas;
    known =
      transformerMetadata.getStrategy(type) === 'excludeAll' ||
      transformerMetadata.getExcludedProperties(type, TransformationType.CLASS_TO_PLAIN).length >
        0 ||
      transformerMetadata.getExposedMetadatas(type).length > 0 ||
      [...transformed.keys()].some(({ prototype }) =>
        Object.prototype.isPrototypeOf.call(prototype, instance),
      );
    decorated.set(type, known);
  }
  return known;
}
