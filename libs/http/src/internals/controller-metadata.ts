import { type Type, VERSION_NEUTRAL } from '@nestjs/common';
import { PATH_METADATA, VERSION_METADATA } from '@nestjs/common/constants.js';

/** Metadata about constructing or routing the class, which the controller has its own of. */
const NOT_COPIED =
  /^(design:|self:|optional:|scope:|framex:|__injectable__|__version__|path$|method$|host$)/;

/** Makes one class or method stand for another, to guards, pipes, interceptors, filters and Swagger. */
export function copyMetadata(from: object, to: object): void {
  for (const key of Reflect.getMetadataKeys(from)) {
    if (typeof key !== 'string' || !NOT_COPIED.test(key))
      Reflect.defineMetadata(key, Reflect.getMetadata(key, from), to);
  }
}

/** Puts a controller's routes below a path, and out of the app's versioning. */
export function moveController(controller: Type, base: string): void {
  const paths = [Reflect.getMetadata(PATH_METADATA, controller) as string | string[]].flat();
  Reflect.defineMetadata(
    PATH_METADATA,
    paths.map((path) => `${base}/${path.replace(/^\//, '')}`),
    controller,
  );
  Reflect.defineMetadata(VERSION_METADATA, VERSION_NEUTRAL, controller);
}
