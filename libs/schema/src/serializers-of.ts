import type { ClassTransformOptions } from 'class-transformer';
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
  /** As `request`, but a field that the receiver does not declare is hidden or transformed as in a result. */
  readonly requestTo: (
    instance: object,
    declares: (name: string) => boolean,
  ) => Record<string, unknown>;
  /** For what the instance's own `toJSON` gave. */
  readonly withoutExcluded: Serializer;
  /** Whether a result has the field, with no `@Transform` applied. */
  readonly keeps: (key: string) => boolean;
  /** The class whose decorators the plain rows in a field follow. */
  readonly rowTypeOf: (instance: object, key: string) => Class | undefined;
}

export type Class = abstract new () => object;

/** What Nest's `@SerializeOptions` takes. */
export interface SerializeOptions extends ClassTransformOptions {
  type?: Class;
}

const known = new WeakMap<Class, Serializers | null>();
const knownFor = new WeakMap<SerializeOptions, WeakMap<Class, Serializer>>();

/**
 * What class-transformer's decorators do to one level of an instance; nothing if its class has none.
 * `instanceToPlain` goes down every level and ignores `toJSON` on the way, which turns a nested
 * Decimal or URL into its internals.
 */
export function serializersOf(instance: object): Serializers | null {
  return serializersOfClass(instance.constructor as Class | undefined);
}

export function serializersOfClass(type: Class | undefined): Serializers | null {
  if (typeof type !== 'function') return null;
  let serializers = known.get(type);
  if (serializers === undefined)
    known.set(
      type,
      (serializers = hasTransformerDecorators(type) ? createSerializers(type, {}) : null),
    );
  return serializers;
}

/** As `result` of the above, with options. They apply to objects of any class. */
export function serializerWith(options: SerializeOptions, instance: object): Serializer {
  const type = ((Object.getPrototypeOf(instance) as object | null)?.constructor ?? Object) as Class;
  const byType = knownFor.get(options) ?? new WeakMap<Class, Serializer>();
  const serializer = byType.get(type) ?? createSerializers(type, options).result;
  knownFor.set(options, byType.set(type, serializer));
  return serializer;
}

/** Whether a decorator's `groups`, `since` and `until` let it apply. */
export function isAskedFor(
  { groups, since, until }: { groups?: string[]; since?: number; until?: number },
  { groups: asked = [], version }: SerializeOptions,
): boolean {
  return (
    (!groups?.length || groups.some((group) => asked.includes(group))) &&
    (version === undefined || ((!since || version >= since) && (!until || version < until)))
  );
}

function createSerializers(type: Class, asked: SerializeOptions): Serializers {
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
  const unasked = exposed
    .filter(({ options }) => !isAskedFor(options, asked))
    .map(({ propertyName }) => propertyName);
  const excluded = new Set([
    ...transformerMetadata.getExcludedProperties(type, CLASS_TO_PLAIN),
    ...unasked,
  ]);
  const strategy = transformerMetadata.getStrategy(type);
  const onlyExposed =
    (strategy === 'none' ? asked.strategy : strategy) === 'excludeAll' ||
    asked.excludeExtraneousValues;
  const isShown = (key: string): boolean =>
    !excluded.has(key) &&
    (!onlyExposed || names.has(key)) &&
    !asked.excludePrefixes?.some((prefix) => key.startsWith(prefix));

  return {
    result(instance) {
      const keys = [...new Set([...Object.keys(instance), ...names.keys()])].filter(isShown);
      return Object.fromEntries(
        keys.map((key) => [
          names.get(key) ?? key,
          valueOf(type, instance, key, names.has(key), asked),
        ]),
      );
    },
    request: (instance) =>
      Object.fromEntries(
        Object.entries(instance).map(([key, value]) => [inputNames.get(key) ?? key, value]),
      ),
    requestTo: (instance, declares) =>
      Object.fromEntries(
        Object.entries(instance).flatMap(([key, value]) => {
          const name = inputNames.get(key) ?? key;
          if (declares(name)) return [[name, value]];
          return isShown(key) ? [[name, valueOf(type, instance, key, false, asked)]] : [];
        }),
      ),
    withoutExcluded: (json) =>
      Object.fromEntries(
        Object.entries(json).filter(
          ([key]) => isShown(key) || ([...names.values()].includes(key) && !excluded.has(key)),
        ),
      ),
    keeps: (key) =>
      isShown(key) && !transformerMetadata.findTransformMetadatas(type, key, CLASS_TO_PLAIN).length,
    rowTypeOf: (instance, key) => rowTypeOf(type, instance, key),
  };
}

function valueOf(
  type: Class,
  instance: object,
  key: string,
  isExposed: boolean,
  asked: SerializeOptions,
): unknown {
  let value: unknown = Reflect.get(instance, key);
  if (typeof value === 'function' && isExposed) value = value.call(instance);
  for (const { transformFn, options } of transformerMetadata.findTransformMetadatas(
    type,
    key,
    CLASS_TO_PLAIN,
  )) {
    if (isAskedFor(options, asked))
      value = transformFn({ value, key, obj: instance, type: CLASS_TO_PLAIN, options: asked });
  }

  const rowType = rowTypeOf(type, instance, key);
  return rowType ? castTo(rowType, value) : value;
}

/** A plain row under `@Type(() => User)` follows the decorators of `User`. */
function rowTypeOf(type: Class, instance: object, key: string): Class | undefined {
  const declared = typeMetadataOf(type, key);
  const nested = declared?.typeFunction?.({ newObject: {}, object: instance, property: key });
  return !nested || builtInShape(nested) ? undefined : (nested as Class);
}

/** Lets a plain row, or each of a collection, follow the decorators of a class. */
export function castTo(type: Class, value: unknown): unknown {
  const cast = (item: unknown): unknown => castTo(type, item);
  if (Array.isArray(value) || value instanceof Set)
    return [...(value as Iterable<unknown>)].map(cast);
  if (value instanceof Map)
    return new Map([...(value as Map<unknown, unknown>)].map(([name, each]) => [name, cast(each)]));
  return isRecord(value)
    ? Object.create(type.prototype as object, Object.getOwnPropertyDescriptors(value))
    : value;
}
