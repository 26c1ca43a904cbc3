import { isRecord } from '#common';
import { declaresHandler } from '../decorators/handler-declaration.js';
import { hasEmptyUseGuards, versionsOf } from '../internals/method-versions.js';
import { guardsOf, isEnhancerList } from '../internals/nest-metadata.js';

/** Metadata of Nest's and Swagger's that only describes a route. */
const DESCRIBING =
  /^(design:|swagger\/|(path|method|__(httpCode|headers|exceptionFilters|redirect|renderTemplate|version)__)$)/;

interface Class {
  readonly prototype: unknown;
}

/**
 * An object with all that decorators have said of a handler's method, to read in the method's place.
 *
 * A handler keeps its route when its function is wrapped or overridden, so it must keep its guards
 * too. Lists of guards and their kin add up, and of other metadata the latest counts.
 */
export function metadataOfHandler(type: Class, method: string): object {
  const levels = levelsOf(type, method);
  const start = levels.findLastIndex((level) => declaresHandler(level, method));
  return metadataAt(levels.slice(start), method);
}

/** The flags that the method has in a base class, and that its override does not restate. Nothing tells whether they open or close. */
export function unstatedFlags(type: Class, method: string): [key: unknown, value: unknown][] {
  const levels = levelsOf(type, method);
  return entriesMissing(metadataAt(levels, method), metadataAt(levels.slice(-1), method)).filter(
    ([, value]) => isFlag(value),
  );
}

/** What else the method has in a base class, and lacks since it was declared anew. An empty `@UseGuards()` gives that up. */
export function droppedProtection(
  type: Class,
  method: string,
): { guards: unknown[]; keys: unknown[] } {
  const levels = levelsOf(type, method);
  const start = levels.findLastIndex((level) => hasEmptyUseGuards(level, method));
  const all = metadataAt(levels.slice(Math.max(start, 0)), method);
  const own = metadataOfHandler(type, method);
  return {
    guards: guardsOf(all).filter((guard) => !guardsOf(own).includes(guard)),
    keys: entriesMissing(all, own)
      .filter(([, value]) => !isFlag(value) && value !== guardsOf(all))
      .map(([key]) => key),
  };
}

/** A decorator from `Reflector.createDecorator` that is given no value sets `{}`. */
function isFlag(value: unknown): boolean {
  return typeof value === 'boolean' || (isRecord(value) && !Object.keys(value).length);
}

function entriesMissing(all: object, own: object): [key: unknown, value: unknown][] {
  return Reflect.getMetadataKeys(all)
    .filter((key) => !DESCRIBING.test(String(key)) && !Reflect.hasMetadata(key, own))
    .map((key) => [key, Reflect.getMetadata(key, all)]);
}

function metadataAt(levels: object[], method: string): object {
  const merged = {};
  for (const version of levels.flatMap((level) => versionsOf(level, method))) {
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

/** The prototypes that have the method, from the first base down to the class's own. */
function levelsOf({ prototype }: Class, method: string): object[] {
  const levels: object[] = [];
  for (let level = prototype; level; level = Object.getPrototypeOf(level)) levels.unshift(level);
  return levels.filter((level) => Object.hasOwn(level, method) || declaresHandler(level, method));
}
