import type { TransformationType } from 'class-transformer';
import { CLASS_TO_PLAIN, transformerMetadata } from './transformer-metadata.js';

type Serializer = (instance: object) => Record<string, unknown>;
type Class = abstract new () => object;

const serializers = new WeakMap<Class, Serializer | null>();

/**
 * Applies a class's `@Exclude`, `@Expose` and `@Transform` to one level of an instance. Nothing if
 * it has none. `instanceToPlain` goes down every level and ignores `toJSON` on the way, which turns
 * a nested Decimal or URL into its internals.
 */
export function serializerOf(instance: object): Serializer | null {
  const type = instance.constructor as Class | undefined;
  if (typeof type !== 'function') return null;
  let serializer = serializers.get(type);
  if (serializer === undefined)
    serializers.set(type, (serializer = createSerializer(type, CLASS_TO_PLAIN)));
  return serializer;
}

function createSerializer(type: Class, direction: TransformationType): Serializer | null {
  const exposed = transformerMetadata
    .getExposedMetadatas(type)
    .filter(({ options }) => !options.toClassOnly || options.toPlainOnly);
  const names = new Map(
    exposed.map(({ propertyName = '', options }) => [propertyName, options.name ?? propertyName]),
  );
  // No group is asked for, so what is exposed to groups alone stays out.
  const grouped = exposed
    .filter(({ options }) => options.groups?.length)
    .map(({ propertyName }) => propertyName);
  const excluded = new Set([
    ...transformerMetadata.getExcludedProperties(type, direction),
    ...grouped,
  ]);
  const onlyExposed = transformerMetadata.getStrategy(type) === 'excludeAll';
  // The storage lists transforms by property, and an instance may lack some of its properties.
  const { _transformMetadatas: transformed } = transformerMetadata as unknown as {
    _transformMetadatas: Map<Class, unknown>;
  };
  const transforms = [...transformed.keys()].some(
    (owner) => owner === type || type.prototype instanceof owner,
  );
  if (!names.size && !excluded.size && !onlyExposed && !transforms) return null;

  return (instance) => {
    const keys = [
      ...new Set([...(onlyExposed ? [] : Object.keys(instance)), ...names.keys()]),
    ].filter((key) => !excluded.has(key));
    const entries = keys.map((key): [string, unknown] => {
      let value: unknown = Reflect.get(instance, key);
      if (typeof value === 'function' && names.has(key)) value = value.call(instance);
      for (const { transformFn, options } of transformerMetadata.findTransformMetadatas(
        type,
        key,
        direction,
      )) {
        if (!options.groups?.length)
          value = transformFn({ value, key, obj: instance, type: direction, options: {} });
      }
      return [names.get(key) ?? key, value];
    });
    return Object.fromEntries(entries);
  };
}
