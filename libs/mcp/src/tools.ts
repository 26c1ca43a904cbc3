import type { Tool } from '@modelcontextprotocol/server';
import { sha256 } from '#common';
import { type Api, type ApiIndex, matchesApi } from '#core';
import { argumentNamesOf } from './argument-names.js';
import { standalone } from './standalone.js';
import { outputSchemaOf } from './structured-result.js';

const MAX_NAME_LENGTH = 64;
/** A part of an id of which a tool's name would keep nothing. */
const LOST_IN_NAME = /[/.][^ -~]+([/.]|$)/;

export interface ApiTool {
  readonly tool: Tool;
  readonly api: Api;
  /** The API's name for each of the tool's arguments. */
  readonly names: Map<string, string>;
}

/** The tools that `mcp.expose` allows, by name. A view of the registry, like the docs. */
export function toolsOf(
  { publicApis }: ApiIndex,
  patterns: readonly string[],
): Map<string, ApiTool> {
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
      const names = argumentNamesOf(api.description.args.map((argument) => argument.name));
      return [name, { api, names, tool: describeTool(name, api, names) }];
    }),
  );
}

function describeTool(name: string, api: Api, names: ApiTool['names']): Tool {
  const { id, args, summary, route } = api.description;
  const named = [...names].flatMap(([key, own]) =>
    args.filter((argument) => argument.name === own).map((argument) => ({ ...argument, key })),
  );
  const input = {
    type: 'object',
    properties: Object.fromEntries(
      named.map(({ key, name: own, description, schema }) => [
        key,
        // A new name may have lost what the argument's own says.
        { description: description ?? (key === own ? undefined : own), ...schema },
      ]),
    ),
    required: named.filter(({ required }) => required).map(({ key }) => key),
  };
  return {
    name,
    title: id,
    description: summary ?? id,
    inputSchema: standalone(input, api) as Tool['inputSchema'],
    outputSchema: outputSchemaOf(api),
    annotations: { readOnlyHint: route?.methods[0] === 'GET' },
  };
}
