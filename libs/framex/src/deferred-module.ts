import { AsyncLocalStorage } from 'node:async_hooks';
import type { DynamicModule, Type } from '@nestjs/common';
import type { FramexLogger } from '#telemetry';

/** The root module of an app, if `FramexFactory` creates it. */
export type AppRoot = Type | DynamicModule | undefined;

/** What `FramexFactory` tells the modules of the app that it creates. It is empty under Nest's own factory. */
export interface Creation {
  readonly root?: AppRoot;
  readonly logger?: FramexLogger;
}

const DEFERRED = new WeakSet<object>();
/** Nest tells a module nothing of the app that it is in until all modules are fixed. */
const creations = new AsyncLocalStorage<Creation>();
let underWay = 0;

export async function whileCreating<T>(creation: Creation, create: () => Promise<T>): Promise<T> {
  underWay++;
  try {
    return await creations.run(creation, create);
  } finally {
    // While it is on, a storage adds to the cost of every promise.
    if (!--underWay) creations.disable();
  }
}

/**
 * A module whose content is still being worked out. A mistake then fails the creation of the app, and
 * not the import of its root module. `creation` resolves once Nest reads the module.
 */
export function deferredModule(
  module: Type,
  build: (creation: Promise<Creation>) => Promise<DynamicModule>,
): DynamicModule {
  let announce: (creation: Creation) => void;
  const content = build(new Promise((resolve) => (announce = resolve)));
  content.catch(() => undefined); // Nest awaits it later, and reports it then.
  DEFERRED.add(module);
  return {
    module,
    get imports() {
      announce(creations.getStore() ?? {});
      return [content];
    },
  };
}

export function isDeferredModule(module: Type): boolean {
  return DEFERRED.has(module);
}
