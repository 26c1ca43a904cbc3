import { declaresHandler } from '../decorators/handler-declaration.js';
import { versionsOf } from '../internals/method-versions.js';
import { hasGuards, isEnhancerList } from '../internals/nest-metadata.js';

/**
 * An object with all that decorators have said of a handler's method, to read in the method's place.
 *
 * A handler keeps its route when its function is wrapped or overridden, so it must keep its guards
 * too. Lists of guards and their kin add up, and of other metadata the latest counts.
 */
export function metadataOfHandler(type: { prototype: unknown }, method: string): object {
  const merged = {};
  for (const version of splitLevels(type, method).own.flatMap((each) => versionsOf(each, method))) {
    Object.assign(merged, version);
    for (const key of Reflect.getMetadataKeys(version)) {
      const value: unknown = Reflect.getMetadata(key, version);
      const earlier = (Reflect.getMetadata(key, merged) ?? []) as unknown[];
      // A wrapper may have copied the earlier ones itself.
      const whole = isEnhancerList(key)
        ? [...earlier.filter((each) => !(value as unknown[]).includes(each)), ...(value as [])]
        : value;
      Reflect.defineMetadata(key, whole, merged);
    }
  }
  return merged;
}

/** Whether the handler is declared anew, with no guard, over a method of a base class that has one. */
export function dropsGuards(type: { prototype: unknown }, method: string): boolean {
  const { above } = splitLevels(type, method);
  return (
    !hasGuards(metadataOfHandler(type, method)) &&
    above.some((level) => versionsOf(level, method).some(hasGuards))
  );
}

/** The prototypes from the one that declares the handler down to the class's, and those above them. */
function splitLevels(
  { prototype }: { prototype: unknown },
  method: string,
): { own: object[]; above: object[] } {
  const levels: object[] = [];
  for (let level = prototype; level; level = Object.getPrototypeOf(level)) levels.unshift(level);
  const start = levels.findLastIndex((level) => declaresHandler(level, method));
  return { own: levels.slice(start), above: levels.slice(0, start) };
}
