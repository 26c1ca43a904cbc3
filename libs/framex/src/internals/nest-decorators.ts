// The keys under which the decorators of Nest and of its other packages record themselves.
import type { DynamicModule, ForwardReference, Type } from '@nestjs/common';
import {
  GLOBAL_MODULE_METADATA,
  MODULE_PATH,
  PARAMTYPES_METADATA,
  PATH_METADATA,
  PROPERTY_DEPS_METADATA,
  SELF_DECLARED_DEPS_METADATA,
  VERSION_METADATA,
} from '@nestjs/common/constants.js';
import { MetadataScanner } from '@nestjs/core';
import { type ContainerModule, declaredIn } from '#core';

/** What a package finds by itself among all providers, and runs for as long as the app does. */
const RUNNERS: Record<string, string> = {
  'websockets:is_gateway': 'gateway',
  'graphql:resolver_type': 'GraphQL resolver',
  SCHEDULER_TYPE: 'schedule',
  EVENT_LISTENER_METADATA: 'event listener',
  'microservices:pattern': 'message handler',
  'bullmq:processor_metadata': 'queue processor',
  'bull:module_queue': 'queue processor',
};

/** The parts of a class that Nest runs, as in `['schedule', 'Jobs.purge']`. */
export function runnersOf(type: abstract new () => object): [kind: string, name: string][] {
  const prototype = type.prototype as Record<string, object>;
  const targets: [string, object][] = [
    [type.name, type],
    ...new MetadataScanner()
      .getAllMethodNames(prototype)
      .map((name): [string, object] => [`${type.name}.${name}`, prototype[name] as object]),
  ];
  return targets.flatMap(([name, target]) =>
    Reflect.getMetadataKeys(target).flatMap((key): [string, string][] => {
      const kind =
        typeof key === 'string' && Object.hasOwn(RUNNERS, key) ? RUNNERS[key] : undefined;
      return kind ? [[kind, name]] : [];
    }),
  );
}

/** Keeps packages from finding an instance's schedules and listeners. They read each method from the instance. */
export function hideRunners(instance: unknown): void {
  const type = (instance as object | undefined)?.constructor as (new () => object) | undefined;
  for (const [kind, part] of type?.prototype ? runnersOf(type) : []) {
    if (kind !== 'schedule' && kind !== 'event listener') continue;
    const methods = instance as Record<string, (...args: unknown[]) => unknown>;
    const name = part.slice(part.indexOf('.') + 1);
    Object.defineProperty(instance, name, {
      value: methods[name]?.bind(instance),
      writable: true,
      configurable: true,
    });
  }
}

/** Whether a class handles commands, queries or events of `@nestjs/cqrs`, or has a saga. */
export function isCqrsHandler(type: object): boolean {
  return ['commandHandler', 'queryHandler', 'eventsHandler', 'saga'].some((kind) =>
    Reflect.hasMetadata(`__${kind}__`, type),
  );
}

/** The classes and other tokens that a class injects. */
export function injectedBy(type: object): unknown[] {
  const read = (key: string): unknown[] => (Reflect.getMetadata(key, type) ?? []) as unknown[];
  return [
    ...read(PARAMTYPES_METADATA),
    ...(read(SELF_DECLARED_DEPS_METADATA) as { param: unknown }[]).map(({ param }) => param),
    ...(read(PROPERTY_DEPS_METADATA) as { type: unknown }[]).map((each) => each.type),
  ].map(
    (token) =>
      (token as Partial<ForwardReference<() => unknown>> | undefined)?.forwardRef?.() ?? token,
  );
}

/** The tokens that a module's providers, enhancers and controllers inject. */
export function injectedIn({ providers, injectables, controllers }: ContainerModule): unknown[] {
  return [...providers.values(), ...injectables.values(), ...controllers.values()]
    .flatMap(({ inject, metatype }): unknown[] => inject ?? (metatype ? injectedBy(metatype) : []))
    .map((token) => (token as { token?: unknown } | undefined)?.token ?? token);
}

export function isGlobalModule(module: Type | DynamicModule): boolean {
  return typeof module === 'function'
    ? decoratorsOf(module).global
    : module.global === true || isGlobalModule(module.module);
}

/** Which of these a class or a method has. */
export function decoratorsOf(
  target: object,
): Record<'module' | 'global' | 'controller' | 'version' | 'routerPath', boolean> {
  const keys = Reflect.getMetadataKeys(target).map(String);
  return {
    module:
      declaredIn(target, 'imports').length > 0 ||
      ['providers', 'controllers', 'exports'].some((key) => keys.includes(key)),
    global: keys.includes(GLOBAL_MODULE_METADATA),
    controller: keys.includes(PATH_METADATA),
    version: [Reflect.getMetadata(VERSION_METADATA, target) as unknown]
      .flat()
      .some((version) => typeof version === 'string'),
    routerPath: keys.some((key) => key.startsWith(MODULE_PATH)),
  };
}
