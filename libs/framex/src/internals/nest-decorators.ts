// The keys under which the decorators of Nest and of its other packages record themselves.
import {
  GLOBAL_MODULE_METADATA,
  MODULE_PATH,
  PATH_METADATA,
  VERSION_METADATA,
} from '@nestjs/common/constants.js';
import { MetadataScanner } from '@nestjs/core';

/** What a package finds by itself among all providers, and runs for as long as the app does. */
const RUNNERS: Record<string, string> = {
  'websockets:is_gateway': 'gateway',
  'graphql:resolver_type': 'GraphQL resolver',
  SCHEDULER_TYPE: 'schedule',
  EVENT_LISTENER_METADATA: 'event listener',
  'microservices:pattern': 'message handler',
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

/** Which of these a class or a method has. */
export function decoratorsOf(
  target: object,
): Record<'module' | 'global' | 'controller' | 'version' | 'routerPath', boolean> {
  const keys = Reflect.getMetadataKeys(target).map(String);
  return {
    module: ['imports', 'providers', 'controllers', 'exports'].some((key) => keys.includes(key)),
    global: keys.includes(GLOBAL_MODULE_METADATA),
    controller: keys.includes(PATH_METADATA),
    version: [Reflect.getMetadata(VERSION_METADATA, target) as unknown]
      .flat()
      .some((version) => typeof version === 'string'),
    routerPath: keys.some((key) => key.startsWith(MODULE_PATH)),
  };
}
