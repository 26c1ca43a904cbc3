import type { ApiDescription } from '#core';
import type { SchemaMap } from '#schema';
import { describeOperation } from './describe-operation.js';
import { readDocument } from './read-document.js';

/** The APIs of an OpenAPI document, as the proxy would mount them with no prefix. */
export async function describeDocument(
  text: string,
): Promise<{ apis: ApiDescription[]; schemas: SchemaMap }> {
  const document = await readDocument(text);
  const apis = document.operations.map(({ method, path, operation }) =>
    describeOperation(document, method, path, operation),
  );
  return { apis, schemas: (document.components.schemas ?? {}) as SchemaMap };
}
