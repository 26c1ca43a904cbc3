import type { DynamicModule, Type } from '@nestjs/common';

/** The root module of an app, if `FramexFactory` creates it. */
export type AppRoot = Type | DynamicModule | undefined;

const DEFERRED = new WeakSet<object>();
/** Nest tells a module nothing of the app that it is in until all modules are fixed. */
let creating: AppRoot;

export async function whileCreating<T>(root: AppRoot, create: () => Promise<T>): Promise<T> {
  creating = root;
  try {
    return await create();
  } finally {
    creating = undefined;
  }
}

/**
 * A module whose content is still being worked out. A mistake then fails the creation of the app, and
 * not the import of its root module. `root` resolves once Nest reads the module.
 */
export function deferredModule(
  module: Type,
  build: (root: Promise<AppRoot>) => Promise<DynamicModule>,
): DynamicModule {
  let announce: (root: AppRoot) => void;
  const content = build(new Promise((resolve) => (announce = resolve)));
  content.catch(() => undefined); // Nest awaits it later, and reports it then.
  DEFERRED.add(module);
  return {
    module,
    get imports() {
      announce(creating);
      return [content];
    },
  };
}

export function isDeferredModule(module: Type): boolean {
  return DEFERRED.has(module);
}
