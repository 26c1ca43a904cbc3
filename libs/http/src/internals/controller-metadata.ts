import { RequestMethod, type Type, VERSION_NEUTRAL } from '@nestjs/common';
import {
  INTERCEPTORS_METADATA,
  METHOD_METADATA,
  MODULE_PATH,
  PATH_METADATA,
  VERSION_METADATA,
} from '@nestjs/common/constants.js';
import type { VersionValue } from '@nestjs/common/interfaces/version-options.interface.js';
import { type ApplicationConfig, MetadataScanner, type ModulesContainer } from '@nestjs/core';
import type { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import type { RoutePathMetadata } from '@nestjs/core/router/interfaces/route-path-metadata.interface.js';
import { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import { isNestRoute } from '#core';
import { withNamedWildcards } from './with-named-wildcards.js';

/** Metadata about constructing or routing a class, which the controller has its own of. */
const OF_CONSTRUCTOR =
  /^((self|optional):(paramtypes|properties_metadata)|scope:options|__injectable__|path|host)$/;
/** The same for any target, and FrameX's own. */
const NOT_COPIED = /^(design:|framex:|__version__$|__routeArguments__$|__responsePassthrough__$)/;

/** Makes one class or method stand for another, to guards, pipes, interceptors, filters and Swagger. */
export function copyMetadata(from: object, to: object, property?: string): void {
  const name = property as string;
  const isClass = typeof from === 'function' && property === undefined;
  for (const key of Reflect.getMetadataKeys(from, name)) {
    if (typeof key !== 'string' || !(NOT_COPIED.test(key) || (isClass && OF_CONSTRUCTOR.test(key))))
      Reflect.defineMetadata(key, Reflect.getMetadata(key, from, name), to, name);
  }
}

/** Whether a class or a method has any of Nest's own decorators that act on a request. One that is unknown counts. */
export function asksForPipeline(target: object): boolean {
  return Reflect.getMetadataKeys(target).some(
    (key) =>
      typeof key === 'string' && /^__(?!(httpCode|injectable|version|controller)__$)/.test(key),
  );
}

/** What `@UseInterceptors` lists on a class or a method. */
export function interceptorsOf(target: object): object[] {
  return (Reflect.getMetadata(INTERCEPTORS_METADATA, target) ?? []) as object[];
}

/** Puts a controller's routes below a path, and out of the app's versioning. */
export function moveController(wrapper: InstanceWrapper, base: string): Type {
  // A subclass, since the class itself may serve in other modules and apps too. Its token stays, for `ModuleRef`.
  const original = wrapper.metatype as Type<object>;
  const moved = Object.defineProperty(class extends original {}, 'name', { value: original.name });
  Object.defineProperty(moved.prototype, 'constructor', { value: original });
  Reflect.defineMetadata(
    PATH_METADATA,
    pathsOf(original).map((path) => `${base}/${path.replace(/^\//, '')}`),
    moved,
  );
  Reflect.defineMetadata(VERSION_METADATA, VERSION_NEUTRAL, moved);
  return (wrapper.metatype = moved);
}

/** The routes that Nest will mount for a controller, with the app's prefix and versions, in Express's syntax. */
export function routesOf(
  { metatype }: InstanceWrapper,
  module: Type,
  { applicationId }: ModulesContainer,
  config: ApplicationConfig,
): { method: string; path: string; handler: object }[] {
  const controller = metatype as Type;
  const versioningOptions = config.getVersioning();
  const versionOf = (target: object): VersionValue | undefined =>
    Reflect.getMetadata(VERSION_METADATA, target) as VersionValue | undefined;
  const shared: RoutePathMetadata = {
    globalPrefix: config.getGlobalPrefix().replace(/^\/?(?=.)/, '/'),
    modulePath: Reflect.getMetadata(MODULE_PATH + applicationId, module) as string | undefined,
    controllerVersion:
      versioningOptions && (versionOf(controller) ?? versioningOptions.defaultVersion),
    versioningOptions,
  };
  const factory = new RoutePathFactory(config);
  return pathsOf(controller).flatMap((ctrlPath) =>
    routeHandlersOf(controller).flatMap((handler) => {
      const method = Reflect.getMetadata(METHOD_METADATA, handler) as RequestMethod;
      return pathsOf(handler)
        .flatMap((methodPath) =>
          factory.create(
            { ...shared, ctrlPath, methodPath, methodVersion: versionOf(handler) },
            method,
          ),
        )
        .map((path) => ({
          method: RequestMethod[method],
          path: withNamedWildcards(path),
          handler,
        }));
    }),
  );
}

/** The paths of a controller's routes as it declares them, with no prefix and no version. */
export function declaredPathsOf(controller: Type): string[] {
  return pathsOf(controller).flatMap((base) =>
    routeHandlersOf(controller)
      .flatMap(pathsOf)
      .map((path) => base.replace(/\/$/, '') + path),
  );
}

function routeHandlersOf(controller: Type): object[] {
  const prototype = controller.prototype as Record<string, object>;
  return new MetadataScanner()
    .getAllMethodNames(prototype)
    .map((name) => prototype[name] as object)
    .filter(isNestRoute);
}

function pathsOf(target: object): string[] {
  return [(Reflect.getMetadata(PATH_METADATA, target) ?? []) as string | string[]]
    .flat()
    .map((path) => path.replace(/^\/?/, '/'));
}

export function hasVersions(controller: Type): boolean {
  return [controller, ...routeHandlersOf(controller)].some((target) =>
    Reflect.hasMetadata(VERSION_METADATA, target),
  );
}
