import { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import type { ModulesContainer } from '@nestjs/core';

/** An `AsyncLocalStorage` that a provider is, or has in a field. */
export interface ContextStore {
  readonly storage: AsyncLocalStorage<unknown>;
  readonly token: unknown;
  /** What leads from the provider to the storage, in code. */
  readonly path: string;
}

/** The stores that the app's providers show. One that only a file's variable holds cannot be seen. */
export function findStores(modules: ModulesContainer): ContextStore[] {
  return [...modules.values()]
    .flatMap(({ providers }) => [...providers.values()])
    .flatMap(({ token, instance }) =>
      valuesIn(instance).flatMap(([path, storage]) =>
        !types.isProxy(storage) && storage instanceof AsyncLocalStorage
          ? [{ storage, token, path }]
          : [],
      ),
    );
}

/** The instance itself, its fields, and the static fields of its class. No getter runs. */
function valuesIn(instance: unknown): [path: string, value: unknown][] {
  // A proxy may throw outside a request.
  if (typeof instance !== 'object' || !instance || types.isProxy(instance)) return [];
  if (Symbol.iterator in instance || isContextManager(instance)) return [];
  const fieldsOf = (holder: unknown, prefix: string): [string, unknown][] =>
    Object.entries(Object.getOwnPropertyDescriptors(Object(holder))).map(([name, { value }]) => [
      `${prefix}['${name}']`,
      value,
    ]);
  return [
    ['', instance],
    ...fieldsOf(instance, ''),
    ...fieldsOf(instance.constructor, '.constructor'),
  ];
}

/** OpenTelemetry's, whose trace and baggage travel with no carrier. */
function isContextManager(instance: object): boolean {
  return ['active', 'with', 'bind', 'enable', 'disable'].every((method) => method in instance);
}
