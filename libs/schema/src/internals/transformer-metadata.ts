import { createRequire } from 'node:module';
import type * as ClassTransformer from 'class-transformer';
import type { MetadataStorage } from 'class-transformer/types/MetadataStorage.js';
import { assume } from '#common';

const require = createRequire(import.meta.url);

/** What `@Type`, `@Transform`, `@Expose` and `@Exclude` recorded. The package has no public way in. */
export const { defaultMetadataStorage: transformerMetadata } =
  require('class-transformer/cjs/storage.js') as { defaultMetadataStorage: MetadataStorage };

export const { PLAIN_TO_CLASS, CLASS_TO_PLAIN } = (
  require('class-transformer/cjs/enums/index.js') as typeof ClassTransformer
).TransformationType;

const TABLES = [
  '_typeMetadatas',
  '_transformMetadatas',
  '_exposeMetadatas',
  '_excludeMetadatas',
].map((name) => Reflect.get(transformerMetadata, name) as Map<abstract new () => object, unknown>);
// Without them, fields that `@Exclude` hides would be sent.
assume(
  TABLES.every((table) => table instanceof Map),
  'class-transformer',
  'its decorators fill four tables by class',
);

/** The storage can be asked only by property, and an instance may lack some of its properties. */
export function hasTransformerDecorators(type: abstract new () => object): boolean {
  return TABLES.some((table) =>
    [...table.keys()].some((owner) => owner === type || type.prototype instanceof owner),
  );
}

type Class = abstract new () => object;

export function typeMetadataOf(
  type: Class,
  property: string,
): Partial<ClassTransformer.TypeMetadata> | undefined {
  return transformerMetadata.findTypeMetadata(type, property);
}

export function exposureOf(
  type: Class,
  property: string,
): ClassTransformer.ExposeOptions | undefined {
  return (
    transformerMetadata.findExposeMetadata(type, property) as
      ClassTransformer.ExposeMetadata | undefined
  )?.options;
}

/** The properties of a class, inherited ones included, that have `@Type` or `@Transform`. */
export function typedProperties(type: Class): string[] {
  return TABLES.slice(0, 2).flatMap((table) =>
    [...table].flatMap(([owner, properties]) =>
      owner === type || type.prototype instanceof owner
        ? [...(properties as Map<string, unknown>).keys()]
        : [],
    ),
  );
}
