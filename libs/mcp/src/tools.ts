import type { Tool } from '@modelcontextprotocol/sdk/types.js';
import { sha256 } from '#common';
import { type Api, type ApiIndex, type Args, matchesApi } from '#core';
import { choicesOf, parseJsonText, takesType } from '#schema';
import { standalone } from './standalone.js';
import { outputSchemaOf } from './structured-result.js';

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
        name = `${name.slice(0, MAX_NAME_LENGTH - 9)}_${sha256(api.description.id).slice(0, 8)}`;
      }
      return [name, { api, tool: describeTool(name, api) }];
    }),
  );
}

function describeTool(name: string, api: Api): Tool {
  const { id, args, summary, route } = api.description;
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
    inputSchema: standalone(input, api),
    outputSchema: outputSchemaOf(api),
    annotations: { readOnlyHint: route?.methods[0] === 'GET' },
  };
}

/** Some clients send an object, a list or a number as JSON text. That is parsed where the argument takes no text. */
export function parseToolArguments({ description, schemas }: Api, given: Args): Args {
  const parsed = description.args.flatMap(({ name, schema }) => {
    const text = given[name];
    const choices = choicesOf(schema, { components: { schemas } });
    if (typeof text !== 'string' || takesType(choices, 'string')) return [];
    const list = parseJsonText(`[${text}]`);
    return Array.isArray(list) && list.length === 1 ? [[name, list[0] as unknown]] : [];
  });
  return { ...given, ...(Object.fromEntries(parsed) as Args) };
}
