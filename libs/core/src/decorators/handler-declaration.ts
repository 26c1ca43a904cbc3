import { BootError } from '#common';
import type { Dispatcher } from '../call/dispatcher.js';
import { noteVersion, watchDecorators } from '../internals/method-versions.js';
import type { Args } from '../registry/api-description.js';
import type { ApiRegistry } from '../registry/api-registry.js';
import type { Trigger } from '../registry/trigger.js';
import type { RequestOptions } from './request-options.js';

export type Method = (...parameters: unknown[]) => unknown;

/** What a decorator says of a method. With no trigger, the method is a public API. */
export interface HandlerDeclaration {
  readonly path?: string;
  readonly options?: RequestOptions;
  readonly trigger?: Trigger;
  /** What `strayOptions` has found among the decorator's options, for the boot to report. */
  readonly stray?: readonly string[];
  /** The id of a trigger's API, where the default would not do. */
  readonly id?: (plugin: string, method: string) => string;
  /** Calls a method that has fixed parameters in place of `@Arg`s. */
  readonly invoke?: (method: Method, input: Args) => unknown;
  /** Gives a method to stand in for this one on the instance. */
  readonly replace?: (
    original: Method,
    host: { plugin: string; method: string; registry: ApiRegistry; dispatcher: Dispatcher },
  ) => Method;
}

const HANDLERS = 'framex:handlers';

const HAS_HANDLERS = Symbol('framex.hasHandlers');

/** Whether the class of an instance has any. It is quick enough to ask of every provider. */
export function hasHandlers(instance: unknown): boolean {
  return (
    typeof instance === 'object' &&
    instance !== null &&
    HAS_HANDLERS in (Object(Object.getPrototypeOf(instance)) as object)
  );
}

export function declareHandler(declaration: HandlerDeclaration): MethodDecorator {
  watchDecorators();
  return (target, key, descriptor?: PropertyDescriptor) => {
    if (typeof target === 'function')
      throw new BootError(
        `${target.name}.${String(key)} is static. A handler must be an instance method.`,
      );
    const declared = (Reflect.getOwnMetadata(HANDLERS, target, key) ?? []) as HandlerDeclaration[];
    Reflect.defineMetadata(HANDLERS, [declaration, ...declared], target, key);
    Object.defineProperty(target, HAS_HANDLERS, { value: true });
    noteVersion(target, key, descriptor?.value);
  };
}

export function declaresHandler(prototype: object, method: string): boolean {
  return Reflect.hasOwnMetadata(HANDLERS, prototype, method);
}

/** A class's handlers, inherited ones included. */
export function handlersOf(type: {
  prototype: unknown;
}): { method: string; declaration: HandlerDeclaration; position: number }[] {
  const methods = new Set<string>();
  for (
    let level = type.prototype;
    level && level !== Object.prototype;
    level = Object.getPrototypeOf(level)
  ) {
    for (const name of Object.getOwnPropertyNames(level)) methods.add(name);
  }
  return [...methods].flatMap((method) =>
    (
      (Reflect.getMetadata(HANDLERS, type.prototype as object, method) ??
        []) as HandlerDeclaration[]
    ).map((declaration, position) => ({ method, declaration, position })),
  );
}
