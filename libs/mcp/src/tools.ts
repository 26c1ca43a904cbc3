import { createHash } from 'node:crypto';
import type { Tool } from '@modelcontextprotocol/sdk/types.js';
import { type Api, type ApiDescription, type ApiIndex, matchesApi } from '#core';
import { reachableSchemas, schemaNameOf, walkDocument } from '#openapi';
import { type JsonSchema, SCHEMA_PREFIX, type SchemaMap } from '#schema';

const MAX_NAME_LENGTH = 64;
/** A part of an id of which a tool's name would keep nothing. */
const LOST_IN_NAME = /[/.][^ -~]+([/.]|$)/;

/** The tools that `mcp.expose` allows, by name. A view of the registry, like the docs. */
export function toolsOf(
  { publicApis }: ApiIndex,
  patterns: readonly string[],
): Map<string, { tool: Tool; api: Api }> {
  const exposed = publicApis.filter(
    ({ description }) =>
      !description.httpOnly && patterns.some((pattern) => matchesApi(pattern, description)),
  );
  const wanted = exposed.map(({ description: { id, route } }) =>
    (route ? id.toLowerCase().replace(' /api/v1/', ' ') : id)
      .replace(/[^\w-]+/g, '_')
      .replace(/_$/, ''),
  );
  return new Map(
    exposed.map((api, index) => {
      let name = wanted[index] ?? '';
      if (
        name.length > MAX_NAME_LENGTH ||
        LOST_IN_NAME.test(api.description.id) ||
        wanted.indexOf(name) !== wanted.lastIndexOf(name)
      ) {
        name = `${name.slice(0, MAX_NAME_LENGTH - 9)}_${createHash('sha256').update(api.description.id).digest('hex').slice(0, 8)}`;
      }
      return [name, { api, tool: describeTool(name, api) }];
    }),
  );
}

function describeTool(name: string, { description, schemas }: Api): Tool {
  const { id, args, summary, route } = description;
  const input = {
    type: 'object',
    properties: Object.fromEntries(
      args.map((argument) => [
        argument.name,
        { description: argument.description, ...argument.schema },
      ]),
    ),
    required: args.filter(({ required }) => required).map((argument) => argument.name),
  };
  return {
    name,
    title: id,
    description: summary ?? id,
    inputSchema: standalone(input, schemas),
    outputSchema: outputSchemaOf(description, schemas),
    annotations: { readOnlyHint: route?.methods[0] === 'GET' },
  };
}

/** Whether the structured result is `{ result }`, since MCP wants an object. Nothing if there is no schema for it. */
export function wrapsResult(
  { returns, stream, upstream }: ApiDescription,
  schemas: SchemaMap,
): boolean | undefined {
  // A client refuses a result that does not fit, and nothing holds an upstream to its document.
  if (!returns || stream || upstream !== undefined || returns.format === 'binary') return undefined;
  return (schemas[schemaNameOf(returns.$ref) ?? ''] ?? returns).type !== 'object';
}

function outputSchemaOf(description: ApiDescription, schemas: SchemaMap): Tool['outputSchema'] {
  const { returns = {} } = description;
  const wraps = wrapsResult(description, schemas);
  if (wraps === undefined) return undefined;
  const schema = standalone(
    wraps
      ? { type: 'object', properties: { result: returns }, required: ['result'] }
      : (schemas[schemaNameOf(returns.$ref) ?? ''] ?? returns),
    schemas,
  );
  // A field that may be left out may also be null.
  walkDocument(schema, (node) => {
    const { properties = {}, required = [] } = node as JsonSchema;
    for (const [name, field] of Object.entries(properties))
      if (!required.includes(name)) properties[name] = { anyOf: [field, { type: 'null' }] };
  });
  return schema;
}

function standalone(schema: JsonSchema, schemas: SchemaMap): Tool['inputSchema'] {
  const definitions = reachableSchemas([schema], schemas);
  const copy = JSON.parse(
    JSON.stringify({ ...schema, $defs: Object.keys(definitions).length ? definitions : undefined }),
  ) as Tool['inputSchema'];
  walkDocument(copy, (node) => {
    if (typeof node.$ref === 'string') node.$ref = node.$ref.replace(SCHEMA_PREFIX, '#/$defs/');
  });
  return copy;
}
