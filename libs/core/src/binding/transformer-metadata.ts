import { createRequire } from 'node:module';
import type { MetadataStorage } from 'class-transformer/types/MetadataStorage.js';

/** What `@Type`, `@Transform`, `@Expose` and `@Exclude` recorded. The package has no public way in. */
export const { defaultMetadataStorage: transformerMetadata } = createRequire(import.meta.url)(
  'class-transformer/cjs/storage.js',
) as {
  defaultMetadataStorage: MetadataStorage;
};
