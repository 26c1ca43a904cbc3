import { types } from 'node:util';
import { bytesOf, isRecord, tagOf } from '#common';
import { isStreamLike } from './hides-content.js';
import { type Class, serializersOfClass } from './serializers-of.js';
import { MAX_DEPTH } from './to-plain.js';

// About what V8 takes for a value in a list or a field, and for a list or an object.
const SLOT = 8;
const OBJECT = 56;

/**
 * The fewest bytes that a value's JSON has, however it is written: as a result, as an argument or for the store. With `heap`, about the
 * memory of a copy. It copies nothing, and stops once it is past `limit`. What a `toJSON` or a decorator could hide is not counted.
 * A value that contains itself gives 0, and is left to the copy, which names that fault.
 */
export function leastSizeOf(
  value: unknown,
  limit: number,
  measure: 'json' | 'heap' = 'json',
): number {
  const parents: object[] = [];
  let size = 0;
  let isEndless = false;

  const add = (json: number, heap = 0): boolean =>
    (size += measure === 'json' ? json : heap) > limit;

  /** Returns whether to stop. A plain row follows the decorators of `rowType`. */
  function visit(item: unknown, rowType?: Class): boolean {
    if (typeof item === 'string') return add(item.length + 2, SLOT + item.length);
    if (typeof item === 'number' || typeof item === 'boolean' || item === null) return add(1, SLOT);
    if (typeof item !== 'object') return false;
    isEndless = parents.length > MAX_DEPTH || parents.includes(item);
    if (isEndless) return true;
    parents.push(item);
    const stops = visitParts(item, rowType);
    parents.pop();
    return stops;
  }

  function visitParts(item: object, rowType?: Class): boolean {
    const isPlain = isRecord(item);
    const bytes = isPlain || Array.isArray(item) ? undefined : bytesOf(item);
    if (bytes) return add(bytes.length);
    if (typeof (item as { toJSON?: unknown }).toJSON === 'function') return false;
    if (isPlain) return !(rowType && 'toJSON' in rowType.prototype) && visitFields(item, rowType);
    if (Array.isArray(item) || types.isSet(item)) {
      for (const each of item as Iterable<unknown>) if (add(1) || visit(each, rowType)) return true;
      return add(1, OBJECT);
    }
    if (types.isMap(item)) {
      for (const [key, each] of item)
        if (visitField(typeof key === 'string' ? key : '', each, rowType)) return true;
      return add(2, OBJECT);
    }
    if (types.isTypedArray(item)) return add(item.length);
    if (tagOf(item) !== 'Object' || isStreamLike(item)) return false;
    return visitFields(item, item.constructor as Class);
  }

  function visitFields(fields: object, type: Class | undefined): boolean {
    const serializers = serializersOfClass(type);
    for (const key of Object.keys(fields)) {
      if (serializers && !serializers.keeps(key)) continue;
      // A decorator may give the field a shorter name.
      const name = serializers ? '' : key;
      if (visitField(name, Reflect.get(fields, key), serializers?.rowTypeOf(fields, key)))
        return true;
    }
    return add(2, OBJECT);
  }

  function visitField(name: string, item: unknown, rowType?: Class): boolean {
    const before = size;
    // A field whose value has no JSON is left out, and its name with it.
    return visit(item, rowType) || (size > before && add(name.length + 3));
  }

  visit(value);
  return isEndless ? 0 : size;
}
