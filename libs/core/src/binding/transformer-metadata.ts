import { createRequire } from 'node:module';
import type * as ClassTransformer from 'class-transformer';
import type { MetadataStorage } from 'class-transformer/types/MetadataStorage.js';

const require = createRequire(import.meta.url);

/** What `@Type`, `@Transform`, `@Expose` and `@Exclude` recorded. The package has no public way in. */
export const { defaultMetadataStorage: transformerMetadata } =
  require('class-transformer/cjs/storage.js') as { defaultMetadataStorage: MetadataStorage };

export const { PLAIN_TO_CLASS, CLASS_TO_PLAIN } = (
  require('class-transformer/cjs/enums/index.js') as typeof ClassTransformer
).TransformationType;
