import { createHash } from 'node:crypto';
import type { Tool } from '@modelcontextprotocol/sdk/types.js';
import { type Api, type ApiIndex, matchesApi } from '#core';
import { reachableSchemas, walkDocument } from '#openapi';
import { SCHEMA_PREFIX } from '#schema';

const MAX_NAME_LENGTH = 64;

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
      if (name.length > MAX_NAME_LENGTH || wanted.indexOf(name) !== wanted.lastIndexOf(name)) {
        name = `${name.slice(0, MAX_NAME_LENGTH - 9)}_${createHash('sha256').update(api.description.id).digest('hex').slice(0, 8)}`;
      }
      return [name, { api, tool: describeTool(name, api) }];
    }),
  );
}

function describeTool(
  name: string,
  { description: { id, args, summary, route }, schemas }: Api,
): Tool {
  const definitions = reachableSchemas(
    args.map(({ schema }) => schema),
    schemas,
  );
  const inputSchema = JSON.parse(
    JSON.stringify({
      type: 'object',
      properties: Object.fromEntries(
        args.map((argument) => [
          argument.name,
          { description: argument.description, ...argument.schema },
        ]),
      ),
      required: args.filter(({ required }) => required).map((argument) => argument.name),
      $defs: Object.keys(definitions).length ? definitions : undefined,
    }),
  ) as Tool['inputSchema'];
  walkDocument(inputSchema, (node) => {
    if (typeof node.$ref === 'string') node.$ref = node.$ref.replace(SCHEMA_PREFIX, '#/$defs/');
  });
  return {
    name,
    title: id,
    description: summary ?? id,
    inputSchema,
    annotations: { readOnlyHint: route?.methods[0] === 'GET' },
  };
}
