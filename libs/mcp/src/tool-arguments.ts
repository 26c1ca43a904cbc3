import { isRecord, suggest } from '#common';
import { type Args, type Fault, faultOf, invalidInput } from '#core';
import { takesUnlisted } from '#openapi';
import { type Issue, MAX_ISSUES } from '#schema';
import { parseJsonParts } from './parse-json-parts.js';
import type { ApiTool } from './tools.js';

/** A tool's arguments as its API takes them. One that the API would drop is refused. */
export function readArguments({ api, names }: ApiTool, given: Args): Args {
  const { args, route, upstream } = api.description;
  // An upstream or a form may take more than its description lists.
  const isOpen = upstream !== undefined || route?.consumes !== undefined;
  const unknown = Object.keys(given).filter(
    (name) => !names.has(name) && !(isOpen && takesUnlisted(route, name)),
  );
  if (unknown.length)
    throw invalidInput(
      unknown.slice(0, MAX_ISSUES).map((name) => ({
        type: 'extra_forbidden',
        loc: ['args', name],
        msg: `The tool has no such argument.${suggest(name, names.keys())}`,
      })),
    );
  const root = { components: { schemas: api.schemas } };
  return Object.fromEntries(
    Object.entries(given).map(([key, value]) => {
      const name = names.get(key) ?? key;
      const schemas = args.filter((each) => each.name === name).map(({ schema }) => schema);
      return [name, parseJsonParts(value, schemas, root)];
    }),
  );
}

/** A refusal of input, with the names by which the client knows the arguments. */
export function withToolNames(fault: Fault, { api, names }: ApiTool): Fault {
  const { detail } = isRecord(fault.data) ? fault.data : {};
  if (fault.status !== 422 || !Array.isArray(detail) || !detail.every(isIssue)) return fault;
  const issues = detail.map((issue) => {
    const [place = '', key, ...rest] = issue.loc;
    const argument = api.description.args.find(
      (each) => each.in === place && place !== 'body' && (each.key ?? each.name) === key,
    );
    const [name] = [...names].find(([, own]) => own === argument?.name) ?? [];
    return name === undefined || name === key ? issue : { ...issue, loc: [place, name, ...rest] };
  });
  return issues.every((issue, index) => issue === detail[index])
    ? fault
    : faultOf(invalidInput(issues));
}

/** An upstream may describe its faults in any way. */
function isIssue(value: unknown): value is Issue {
  return isRecord(value) && Array.isArray(value.loc);
}
