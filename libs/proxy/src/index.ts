import type { ApiDescription, SchemaMap } from '#core';
import { describeOperation } from './document/describe-operation.js';
import { readDocument } from './document/read-document.js';

export { readLimited } from './document/fetch-document.js';
export { FunctionServer } from './functions/function-server.js';
export { OnProxy, type ProxyFunctionOptions } from './functions/on-proxy.decorator.js';
export { ProxyPlugin } from './proxy.plugin.js';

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
