import { isRecord } from '#common';
import {
  type ApiDescription,
  type ArgumentDescription,
  type RouteDescription,
  routedPath,
} from '#core';
import { describeBody, describeParameter, JSON_TYPE, record } from './describe-arguments.js';
import type { UpstreamDocument } from './read-document.js';
import { dereference, type Node } from './references.js';

/** OpenAPI says to ignore parameters with these names. */
const RESERVED_HEADERS =
  /^(accept|content-type|content-length|authorization|host|connection|transfer-encoding)$/i;

/** An upstream's operation in the registry's terms, under the upstream's own path. */
export function describeOperation(
  { components }: UpstreamDocument,
  method: string,
  path: string,
  operation: Node,
): ApiDescription & { route: RouteDescription } {
  const resolve = (value: unknown): Node => dereference({ components }, value) ?? {};
  const parameters = ((operation.parameters ?? []) as Node[]).filter(
    ({ name, in: place }) => place !== 'header' || !RESERVED_HEADERS.test(String(name)),
  );
  const reader = { resolve, isFastApi: 'HTTPValidationError' in (components.schemas ?? {}) };
  const body = describeBody(record(operation.requestBody), reader);
  const rest: ArgumentDescription[] =
    routedPath(path) === path
      ? []
      : [{ name: '*', in: 'path', required: false, schema: { type: 'string' } }];

  const [, success] =
    Object.entries(record(operation.responses)).find(([status]) => status.startsWith('2')) ?? [];
  const content = Object.entries(record(record(success).content));
  // FastAPI lists an untyped JSON reply beside the events of a route that declares them.
  const typed = content.filter(
    ([type, media]) => !JSON_TYPE.test(type) || Object.keys(record(record(media).schema)).length,
  );
  const stream = typed.length > 0 && typed.every(([type]) => type.startsWith('text/event-stream'));
  const schema = record(
    (stream ? typed[0] : content.find(([type]) => JSON_TYPE.test(type)))?.[1],
  ).schema;
  const fields = record(resolve(schema).properties);
  const enveloped = ['status', 'message', 'timestamp', 'data'].every((name) => name in fields);
  const returns = enveloped ? fields.data : schema;

  return {
    id: `${method} ${path}`,
    plugin: 'proxy',
    route: {
      methods: [method],
      path,
      raw: !enveloped,
      consumes: body.consumes,
      openForm: body.openForm,
      form: body.form,
    },
    args: distinguish([
      ...parameters.map((parameter) => describeParameter(parameter, reader)),
      ...rest,
      ...body.args,
    ]),
    returns: isRecord(returns) ? returns : undefined,
    stream,
    summary: [operation.summary, operation.description].find((text) => typeof text === 'string'),
    tags: Array.isArray(operation.tags) ? operation.tags.map(String) : undefined,
  };
}

/** Of parameters that share a name with the body or an earlier one, each is called as `query.model`. */
function distinguish(args: ArgumentDescription[]): ArgumentDescription[] {
  return args.map((argument) => {
    const namesakes = args.filter(({ name }) => name === argument.name);
    const keeper =
      namesakes.find(({ in: place }) => ['body', 'form', 'file'].includes(place)) ?? namesakes[0];
    return keeper === argument
      ? argument
      : { ...argument, key: argument.name, name: `${argument.in}.${argument.name}` };
  });
}
