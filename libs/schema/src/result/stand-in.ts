// A handler's own object must stay as it is, so a stand-in goes in its place. That is of the same class, for serializers
// and `instanceof`. What it leaves out is still there for getters and transforms, as fields that are not enumerable.
import { isRecord } from '#common';
import { hasPrivateFields } from '../hides-content.js';
import { transformerMetadata } from '../internals/transformer-metadata.js';
import type { DtoClass } from '../shape.js';

type Method = (this: unknown, ...args: unknown[]) => unknown;

const subclasses = new WeakMap<DtoClass, Map<string, object>>();

function setField(target: object, key: PropertyKey, value: unknown, enumerable: boolean): void {
  // An assignment is several times faster, but would run a setter.
  if (enumerable && !(key in target)) (target as Record<PropertyKey, unknown>)[key] = value;
  else
    Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

/** One with no fields yet. `unexposed` are properties with `@Expose` that it must not show. */
export function blankStandIn(original: object, unexposed: string[]): object {
  return Object.create(
    unexposed.length
      ? prototypeWithout(original.constructor as DtoClass, unexposed)
      : (Object.getPrototypeOf(original) as object | null),
  ) as object;
}

/** Gives it all that it lacks of the original. `fields` become enumerable, if they are so in the original. */
export function fillStandIn(standIn: object, original: object, fields: Map<string, unknown>): void {
  if (hasPrivateFields(original)) forwardMembers(standIn, original);
  for (const key of new Set([...Reflect.ownKeys(original), ...fields.keys()])) {
    const isShown = fields.has(key as string);
    const isEnumerable = Object.prototype.propertyIsEnumerable.call(original, key);
    const value: unknown = isShown ? fields.get(key as string) : Reflect.get(original, key);
    setField(standIn, key, value, isShown && isEnumerable);
  }
}

/** Has the stand-in's `toJSON` see every field, as it is by then, and passes what it gives through `filter`. */
export function filterJson(
  standIn: object,
  original: object,
  filter: (json: unknown) => unknown,
): void {
  const toJSON = Reflect.get(standIn, 'toJSON') as Method;
  const keys = Object.keys(original);
  function filtered(this: object): unknown {
    const descriptors: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(this);
    for (const key of keys) if (descriptors[key]) descriptors[key].enumerable = true;
    delete descriptors.toJSON;
    return filter(toJSON.call(Object.create(Object.getPrototypeOf(this) as object, descriptors)));
  }
  setField(standIn, 'toJSON', filtered, false);
}

/** A serializer reads what has `@Expose` by its name, so only an `@Exclude` in a subclass can hide it. */
function prototypeWithout(type: DtoClass, properties: string[]): object {
  const known = subclasses.get(type) ?? new Map<string, object>();
  let prototype = known.get(properties.join());
  if (prototype) return prototype;
  const subclass = Object.defineProperty(class extends type {}, 'name', { value: type.name });
  prototype = subclass.prototype;
  for (const property of properties)
    transformerMetadata.addExcludeMetadata({
      target: subclass,
      propertyName: property,
      options: {},
    });
  // A subclass does not inherit an `@Exclude` or an `@Expose` of the whole class.
  const strategy = transformerMetadata.getStrategy(type);
  const whole = { target: subclass, propertyName: undefined, options: {} };
  if (strategy === 'excludeAll') transformerMetadata.addExcludeMetadata(whole);
  if (strategy === 'exposeAll') transformerMetadata.addExposeMetadata(whole);
  subclasses.set(type, known.set(properties.join(), prototype));
  return prototype;
}

/** Only the original has its `#private` fields, so a getter or a method that needs them runs on that. */
function forwardMembers(standIn: object, original: object): void {
  const forward = (member: Method): Method =>
    function (...args) {
      try {
        return member.apply(this, args);
      } catch (error) {
        if (!(error instanceof TypeError)) throw error;
        const result = member.apply(original, args);
        if (member !== Reflect.get(original, 'toJSON') || !isRecord(result)) return result;
        // An interceptor may have removed or masked a field of the stand-in.
        const changed = Object.keys(result)
          .filter((key) => Object.hasOwn(original, key))
          .map((key): [string, unknown] => [key, Reflect.get(this as object, key)])
          .filter(([key, value]) => value !== Reflect.get(original, key));
        return { ...result, ...Object.fromEntries(changed) };
      }
    };
  for (
    let level = Object.getPrototypeOf(original) as object;
    Object.getPrototypeOf(level);
    level = Object.getPrototypeOf(level) as object
  ) {
    for (const [key, member] of Object.entries(Object.getOwnPropertyDescriptors(level))) {
      if (key === 'constructor' || Object.hasOwn(standIn, key)) continue;
      const { get, value } = member as { get?: Method; value?: unknown };
      if (get) Object.defineProperty(standIn, key, { ...member, get: forward(get) });
      else if (typeof value === 'function') setField(standIn, key, forward(value as Method), false);
    }
  }
}
