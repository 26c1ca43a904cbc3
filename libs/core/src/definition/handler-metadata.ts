import { declaresHandler } from '../decorators/handler-declaration.js';
import { versionsOf } from '../internals/method-versions.js';
import { hasGuards, isEnhancerList } from '../internals/nest-metadata.js';

/** A flag such as `isPublic: true`, which opens a route where all else closes it. */
const OPENING = /public|anonymous|unprotected|skip|no.?auth|optional/i;
/** Metadata that only describes a route. */
const DESCRIBING = /^(design:|swagger\/|__(httpCode|headers|exceptionFilters)__$)/;

/**
 * An object with all that decorators have said of a handler's method, to read in the method's place.
 *
 * A handler keeps its route when its function is wrapped or overridden, so it must keep its guards
 * too. Lists of guards and their kin add up, and of other metadata the latest counts. An override
 * may do more than its base did, so it is public only if it says so itself.
 */
export function metadataOfHandler(type: { prototype: unknown }, method: string): object {
  const merged = {};
  for (const level of splitLevels(type, method).own) {
    if (Object.hasOwn(level, method))
      for (const key of flagsOf(merged).filter((each) => OPENING.test(String(each))))
        Reflect.deleteMetadata(key, merged);
    for (const version of versionsOf(level, method)) addMetadata(merged, version);
  }
  return merged;
}

/** The flags that an override has from its base and does not repeat. Nothing tells whether they open or close. */
export function inheritedFlags(type: { prototype: unknown }, method: string): string[] {
  const last = splitLevels(type, method).own.findLast((level) => Object.hasOwn(level, method));
  const own = last ? versionsOf(last, method) : [];
  return flagsOf(metadataOfHandler(type, method))
    .filter((key) => !own.some((version) => Reflect.hasMetadata(key, version)))
    .map(String);
}

/** Whether the handler is declared anew, with no `@UseGuards`, and lacks something that may have protected its base. */
export function dropsProtection(type: { prototype: unknown }, method: string): boolean {
  const own = metadataOfHandler(type, method);
  return (
    !hasGuards(own) &&
    splitLevels(type, method)
      .above.flatMap((level) => versionsOf(level, method))
      .flatMap((version) => Reflect.getMetadataKeys(version) as unknown[])
      .some(
        (key) =>
          ![DESCRIBING, OPENING].some((kind) => kind.test(String(key))) &&
          !Reflect.hasMetadata(key, own),
      )
  );
}

function addMetadata(merged: object, version: object): void {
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

function flagsOf(target: object): unknown[] {
  return Reflect.getMetadataKeys(target).filter((key) => Reflect.getMetadata(key, target) === true);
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
