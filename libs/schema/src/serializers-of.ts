import { isRecord } from '#common';
import {
  CLASS_TO_PLAIN,
  hasTransformerDecorators,
  transformerMetadata,
  typeMetadataOf,
} from './internals/transformer-metadata.js';
import { builtInShape } from './shape.js';

export type Serializer = (instance: object) => Record<string, unknown>;

interface Serializers {
  /** Applies `@Exclude`, `@Expose`, `@Transform` and `@Type`. */
  readonly result: Serializer;
  /** Only renames, as `@Expose({ name })` says. */
  readonly request: Serializer;
  /** For what the instance's own `toJSON` gave. */
  readonly withoutExcluded: Serializer;
}

type Class = abstract new () => object;

const known = new WeakMap<Class, Serializers | null>();

/**
 * What class-transformer's decorators do to one level of an instance; nothing if its class has none.
 * `instanceToPlain` goes down every level and ignores `toJSON` on the way, which turns a nested
 * Decimal or URL into its internals.
 */
export function serializersOf(instance: object): Serializers | null {
  const type = instance.constructor as Class | undefined;
  if (typeof type !== 'function') return null;
  let serializers = known.get(type);
  if (serializers === undefined)
    known.set(
      type,
      (serializers = hasTransformerDecorators(type) ? createSerializers(type) : null),
    );
  return serializers;
}

function createSerializers(type: Class): Serializers {
  const exposed = transformerMetadata.getExposedMetadatas(type);
  const namesFor = (entries: typeof exposed): Map<string, string> =>
    new Map(
      entries.map(({ propertyName = '', options }) => [propertyName, options.name ?? propertyName]),
    );
  const inputNames = namesFor(
    exposed.filter(({ options }) => !options.toPlainOnly || options.toClassOnly),
  );
  const names = namesFor(
    exposed.filter(({ options }) => !options.toClassOnly || options.toPlainOnly),
  );
  // No group is asked for, so what is exposed to groups alone stays out.
  const grouped = exposed
    .filter(({ options }) => options.groups?.length)
    .map(({ propertyName }) => propertyName);
  const excluded = new Set([
    ...transformerMetadata.getExcludedProperties(type, CLASS_TO_PLAIN),
    ...grouped,
  ]);
  const onlyExposed = transformerMetadata.getStrategy(type) === 'excludeAll';
  const isShown = (key: string): boolean => !excluded.has(key) && (!onlyExposed || names.has(key));

  return {
    result(instance) {
      const keys = [...new Set([...Object.keys(instance), ...names.keys()])].filter(isShown);
      return Object.fromEntries(
        keys.map((key) => [names.get(key) ?? key, valueOf(type, instance, key, names.has(key))]),
      );
    },
    request: (instance) =>
      Object.fromEntries(
        Object.entries(instance).map(([key, value]) => [inputNames.get(key) ?? key, value]),
      ),
    withoutExcluded: (json) =>
      Object.fromEntries(
        Object.entries(json).filter(
          ([key]) => isShown(key) || ([...names.values()].includes(key) && !excluded.has(key)),
        ),
      ),
  };
}

function valueOf(type: Class, instance: object, key: string, isExposed: boolean): unknown {
  let value: unknown = Reflect.get(instance, key);
  if (typeof value === 'function' && isExposed) value = value.call(instance);
  for (const { transformFn, options } of transformerMetadata.findTransformMetadatas(
    type,
    key,
    CLASS_TO_PLAIN,
  )) {
    if (!options.groups?.length)
      value = transformFn({ value, key, obj: instance, type: CLASS_TO_PLAIN, options: {} });
  }

  // A plain row under `@Type(() => User)` follows the decorators of `User`.
  const declared = typeMetadataOf(type, key);
  const nested = declared?.typeFunction?.({ newObject: {}, object: instance, property: key });
  if (!nested || builtInShape(nested)) return value;
  const cast = (item: unknown): unknown =>
    Array.isArray(item) || item instanceof Set
      ? [...(item as Iterable<unknown>)].map(cast)
      : item instanceof Map
        ? new Map([...(item as Map<unknown, unknown>)].map(([name, each]) => [name, cast(each)]))
        : isRecord(item)
          ? Object.create(nested.prototype as object, Object.getOwnPropertyDescriptors(item))
          : item;
  return cast(value);
}
