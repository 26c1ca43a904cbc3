import { types } from 'node:util';
import { bytesOf, isRecord } from '#common';
import { isStreamLike } from './hides-content.js';
import type { JsonSchema, SchemaMap } from './json-schema.js';
import { partsOf } from './parts-of.js';
import { partOf } from './patches.js';
import { serializersOf } from './serializers-of.js';
import { MAX_DEPTH } from './to-plain.js';

/**
 * Input for another service. A field that its class keeps out of results, as with `@Exclude`, stays only where that
 * service's schema declares it.
 */
export function withExcludedIfDeclared(
  input: unknown,
  root: JsonSchema,
  named: SchemaMap,
): unknown {
  function visit(value: unknown, schemas: unknown[], depth: number): unknown {
    if (typeof value !== 'object' || !value || bytesOf(value) || isStreamLike(value)) return value;
    if (depth > MAX_DEPTH) throw new TypeError('JSON cannot carry a value that contains itself.');
    const parts = partsOf(schemas, named);
    const declarationsOf = (name: string): unknown[] =>
      parts.flatMap(({ properties }) => partOf(properties, name) ?? []);
    // One schema often serves for the request and the reply, and only the reply has what is `readOnly`.
    const declares = (name: string): boolean =>
      declarationsOf(name).some((each) => each && !(each as JsonSchema).readOnly);
    const visitField = ([name, item]: [unknown, unknown]): [unknown, unknown] => {
      const own = declarationsOf(String(name));
      const inner = own.length ? own : parts.map((part) => part.additionalProperties);
      return [name, visit(item, inner, depth + 1)];
    };

    const serializers = isRecord(value) ? null : serializersOf(value);
    const { toJSON } = value as { toJSON?: unknown };
    const json: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
    if (json !== value) {
      if (!serializers || !isRecord(json)) return visit(json, schemas, depth + 1);
      const shown = serializers.withoutExcluded(json);
      const kept = Object.entries(json).filter(([name]) => name in shown || declares(name));
      return Object.fromEntries(kept.map(visitField));
    }
    if (types.isMap(value)) return new Map([...value].map(visitField));
    if (
      Array.isArray(value) ||
      [types.isSet, types.isSetIterator, types.isMapIterator].some((is) => is(value))
    )
      return Array.from(value as Iterable<unknown>, (item, index) => {
        const inner = parts.map(({ prefixItems, items }) => partOf(prefixItems, index) ?? items);
        return visit(item, inner, depth + 1);
      });

    const given = Object.entries(serializers?.requestTo(value, declares) ?? value);
    const visited = given.map(visitField);
    // What has no such field stays as it is, so that what JSON cannot carry is still refused.
    return serializers || visited.some(([, item], index) => item !== given[index]?.[1])
      ? Object.fromEntries(visited)
      : value;
  }
  return visit(input, [root], 0);
}
