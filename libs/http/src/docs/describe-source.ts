import { mergeRecords } from '#common';
import {
  type ApiDescription,
  type ApiSource,
  type DocumentFragment,
  isLocalApi,
  type PluginDescription,
} from '#core';
import { reachableSchemas } from '#openapi';
import { type JsonSchema, SCHEMA_PREFIX, type SchemaMap } from '#schema';
import {
  contentOf,
  describeOperation,
  describeUpload,
  type Operation,
  operationIdOf,
  SHARED_SCHEMAS,
} from './describe-operation.js';
import { makePlain, withNull } from './make-plain.js';
import { SwaggerScan } from './swagger-scan.js';

/** A source's part of the document: the one that it came with, or that of a plugin of this process. */
export function fragmentOf(source: ApiSource, scan: SwaggerScan): DocumentFragment {
  return (
    source.document ?? describeSource(source, source.plugin && scan.ofPlugin(source.plugin.name))
  );
}

/** A plugin's part of the document: its descriptions, overlaid with what Swagger's decorators say. */
function describeSource(
  { apis, plugin }: ApiSource,
  scanned: DocumentFragment | undefined,
): DocumentFragment {
  const paths: DocumentFragment['paths'] = {};
  const forms: SchemaMap = {};
  const put = (path: string, method: string, operation: Operation): void =>
    void ((paths[path] ??= {})[method.toLowerCase()] = operation);

  // The plugin's own controllers, of which only Swagger knows.
  for (const [path, item] of Object.entries(scanned?.paths ?? {})) {
    for (const [method, operation] of Object.entries(item)) {
      if (
        apis.some(
          ({ description: { route } }) =>
            route?.path === path && route.methods.includes(method.toUpperCase()),
        )
      )
        continue;
      put(path, method, {
        tags: [plugin?.name],
        ...operation,
        operationId: operation.operationId || operationIdOf(method, path),
      });
    }
  }

  for (const api of apis.filter(isLocalApi)) {
    const { route, unit } = api.description;
    if (!route) continue;
    for (const method of route.methods) {
      const own = describeOperation(api, method);
      if (route.upload) {
        const name = `${String(own.operationId)}_form`;
        forms[name] = describeUpload(api);
        own.requestBody = {
          required: true,
          content: { 'multipart/form-data': { schema: { $ref: SCHEMA_PREFIX + name } } },
        };
      }
      const decorated = scanned?.paths[route.path]?.[method.toLowerCase()];
      // A controller's route that the scan lacks has `@ApiExcludeEndpoint`.
      if (decorated) put(route.path, method, overlay(own, decorated, api.description));
      else if (!scanned || !unit) put(route.path, method, own);
    }
  }

  const own = apis.find(isLocalApi)?.schemas ?? {};
  const ofSwagger = (scanned?.components.schemas ?? {}) as SchemaMap;
  const schemas = {
    ...ofSwagger,
    ...Object.fromEntries(
      Object.entries(own).map(([name, schema]) => [name, enrich(schema, ofSwagger[name])]),
    ),
    ...forms,
    ...SHARED_SCHEMAS,
  };
  const plain = JSON.parse(JSON.stringify({ paths, schemas })) as {
    paths: typeof paths;
    schemas: SchemaMap;
  };
  // Python reads only what an operation takes.
  const inputs = Object.values(plain.paths)
    .flatMap((item) => Object.values(item))
    .map(({ parameters, requestBody }) => [parameters, requestBody]);
  makePlain([inputs, Object.values(reachableSchemas(inputs, plain.schemas))], plain.schemas);
  return {
    paths: plain.paths,
    components: { ...scanned?.components, schemas: plain.schemas },
    fingerprints: scanned?.fingerprints,
    tags: plugin && !plugin.extends ? [{ name: plugin.name, description: tagText(plugin) }] : [],
  };
}

/** What FrameX enforces, with what Swagger knows besides: comments, examples, and the types of fields with no rule. */
function enrich(own: JsonSchema, ofSwagger: JsonSchema | undefined): JsonSchema {
  if (!own.properties) return own;
  const properties = Object.entries(own.properties).map(([name, schema]): [string, JsonSchema] => [
    name,
    withNull({ ...schema, ...(mergeRecords(ofSwagger?.properties?.[name], schema) as JsonSchema) }),
  ]);
  return {
    ...ofSwagger,
    ...own,
    properties: Object.fromEntries(properties),
    required: own.required,
  };
}

function overlay(
  own: Operation,
  { parameters = [], responses = {}, requestBody, ...rest }: Operation,
  description: ApiDescription,
): Operation {
  const same = (a: { name: string; in: string }) => (b: { name: string; in: string }) =>
    a.name === b.name && a.in === b.in;
  const ours = own.parameters ?? [];
  const merged = [
    // Swagger takes each argument for a required one with no type, so those two stay ours.
    ...ours.map((parameter) => mergeParameter(parameters.find(same(parameter)), parameter)),
    ...parameters.filter((parameter) => !ours.some(same(parameter))),
  ];

  const replies = { ...own.responses };
  for (const [status, reply] of Object.entries(responses)) {
    const json = reply.content?.['application/json'];
    if (json?.schema && status.startsWith('2') && !description.stream) {
      const [[type, sent] = ['']] = Object.entries(
        contentOf(description, json.schema, Number(status)),
      );
      delete reply.content?.['application/json'];
      reply.content = { [type]: { ...json, ...sent }, ...reply.content };
    }
    replies[status] = {
      ...replies[status],
      ...reply,
      description: reply.description || (replies[status]?.description ?? ''),
    };
  }

  const given = Object.entries(rest).filter(
    ([, value]) => value !== '' && !(Array.isArray(value) && !value.length),
  );
  return {
    ...own,
    ...Object.fromEntries(given),
    parameters: merged.length ? merged : undefined,
    requestBody: requestBody ?? own.requestBody,
    responses: replies,
  } as Operation;
}

function mergeParameter(decorated: object | undefined, own: object): unknown {
  const { schema } = own as { schema: JsonSchema };
  // A choice has its type inside.
  return { ...(mergeRecords(decorated, own) as object), ...(schema.anyOf ? { schema } : {}) };
}

function tagText({ description, author, version, url, readme }: PluginDescription): string {
  const link =
    url && /^https?:\/\//.test(url)
      ? `[Source](${url.replace(/[ ()<>]/g, (character) => `%${character.charCodeAt(0).toString(16)}`)})`
      : undefined;
  const byline = [author && `By ${author}`, `v${version.replace(/^v/, '')}`, link]
    .filter(Boolean)
    .join(' · ');
  return [description, byline, readme].filter(Boolean).join('\n\n');
}
