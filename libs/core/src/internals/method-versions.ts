// A decorator may replace a method's function, and Nest's decorators write their metadata on whichever
// function they meet. Only `Reflect.decorate`, which compiled decorators call, sees all of them.
import { guardsOf } from './nest-metadata.js';

type Decorate = (
  decorators: MethodDecorator[],
  target: object,
  key?: string | symbol,
  descriptor?: PropertyDescriptor | null,
) => PropertyDescriptor;

const VERSIONS = 'framex:methodVersions';
const EMPTY_USE_GUARDS = 'framex:emptyUseGuards';

let watching: Decorate | undefined;

/** Each function that a method of this very prototype has been, oldest first. */
export function versionsOf(prototype: object, key: string | symbol): object[] {
  const noted = (Reflect.getOwnMetadata(VERSIONS, prototype, key) ?? []) as object[];
  const current: unknown = Object.getOwnPropertyDescriptor(prototype, key)?.value;
  return [...new Set(typeof current === 'function' ? [...noted, current] : noted)];
}

export function noteVersion(prototype: object, key: string | symbol, version: unknown): void {
  if (typeof version !== 'function') return;
  const noted = (Reflect.getOwnMetadata(VERSIONS, prototype, key) ??
    versionsOf(prototype, key)) as object[];
  Reflect.defineMetadata(VERSIONS, [...new Set([...noted, version])], prototype, key);
}

/** Whether a method of this very prototype has an empty `@UseGuards()`, of which Nest keeps no trace beside one with guards. */
export function hasEmptyUseGuards(prototype: object, key: string): boolean {
  return Reflect.hasOwnMetadata(EMPTY_USE_GUARDS, prototype, key);
}

/** From now on, notes each function that a decorator puts in a method's place. It changes no result. */
export function watchDecorators(): void {
  const decorate = Reflect.decorate as unknown as Decorate;
  if (decorate === watching) return;
  watching = (decorators, target, key, descriptor) => {
    if (key === undefined) return decorate(decorators.map(watchedOnClass), target);
    const isMethod = typeof descriptor?.value === 'function';
    return decorate(
      isMethod ? decorators.map(watchedOnMethod) : decorators,
      target,
      key,
      descriptor,
    );
  };
  Object.assign(Reflect, { decorate: watching });
}

/** A class's decorator may wrap all its methods, so those of handlers are noted before each one runs. */
function watchedOnClass(decorator: MethodDecorator): MethodDecorator {
  return (type) => {
    const { prototype } = type as { prototype: object };
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype)))
      if (Reflect.hasMetadata(VERSIONS, prototype, key)) noteVersion(prototype, key, value);
    return (decorator as (type: object) => void)(type);
  };
}

function watchedOnMethod(decorator: MethodDecorator): MethodDecorator {
  return <T>(target: object, key: string | symbol, given: TypedPropertyDescriptor<T>) => {
    // One decorator may be several, as from `applyDecorators`, so each assignment counts.
    const descriptor = new Proxy(given, {
      set(_, name, value) {
        if (name === 'value') noteVersion(target, key, value);
        return Reflect.set(given, name, value);
      },
    });
    const method = given.value as object;
    const guards = guardsOf(method);
    const result = decorator(target, key, descriptor);
    if (guardsOf(method) !== guards && guardsOf(method).length === guards.length)
      Reflect.defineMetadata(EMPTY_USE_GUARDS, true, target, key);
    const { value } = result ?? given;
    if (value !== given.value || Reflect.hasMetadata(VERSIONS, target, key))
      noteVersion(target, key, value);
    return result === descriptor ? given : result;
  };
}
