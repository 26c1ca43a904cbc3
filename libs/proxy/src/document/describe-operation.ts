import { isRecord } from '#config';
import type { ApiDescription, ArgumentDescription, ArgumentPlace, RouteDescription } from '#core';
import type { UpstreamDocument } from './read-document.js';
import { dereference, type Node } from './references.js';

type Resolve = (value: unknown) => Node;

const JSON_TYPE = /^[^;]*[/+]json|^\*\/\*/;
const FORM_TYPE = /^(multipart\/form-data|application\/x-www-form-urlencoded)/;
const SEPARATORS: Record<string, string> = { spaceDelimited: ' ', pipeDelimited: '|' };
/** OpenAPI says to ignore parameters with these names. */
const RESERVED_HEADERS =
  /^(accept|content-type|content-length|authorization|host|connection|transfer-encoding)$/i;

function record(value: unknown): Node {
  return isRecord(value) ? value : {};
}

/** An upstream's operation in the registry's terms, under the upstream's own path. */
export function describeOperation(
  { components }: UpstreamDocument,
  method: string,
  path: string,
  operation: Node,
): ApiDescription & { route: RouteDescription } {
  const resolve: Resolve = (value) => dereference({ components }, value) ?? {};
  const parameters = ((operation.parameters ?? []) as Node[]).filter(
    ({ name, in: place }) => place !== 'header' || !RESERVED_HEADERS.test(String(name)),
  );
  const body = describeBody(record(operation.requestBody), resolve);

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
    route: { methods: [method], path, raw: !enveloped, consumes: body.consumes },
    args: distinguish([
      ...parameters.map((parameter) => describeParameter(parameter, resolve)),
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

function describeParameter(
  {
    name,
    in: place,
    required,
    schema,
    content,
    description,
    style = 'form',
    explode = style === 'form',
  }: Node,
  resolve: Resolve,
): ArgumentDescription {
  const spreads =
    place === 'query' &&
    !content &&
    (style === 'deepObject' || (explode === true && resolve(schema).type === 'object'));
  return {
    name: String(name),
    in: place as ArgumentPlace,
    required: required === true,
    schema: record(schema ?? record(Object.values(record(content))[0]).schema),
    description: typeof description === 'string' ? description : undefined,
    separator: explode ? undefined : (SEPARATORS[String(style)] ?? ','),
    deepObject: spreads ? style === 'deepObject' : undefined,
  };
}

/** A JSON or binary body is the argument `model`. Each field of a form is an argument of its own. */
function describeBody(
  { content, required }: Node,
  resolve: Resolve,
): { args: ArgumentDescription[]; consumes?: string } {
  const choices = Object.entries(record(content));
  const [type, media] =
    choices.find(([each]) => JSON_TYPE.test(each)) ??
    choices.find(([each]) => FORM_TYPE.test(each)) ??
    choices[0] ??
    [];
  if (type === undefined) return { args: [] };
  const schema = record(record(media).schema);
  if (!FORM_TYPE.test(type)) {
    const consumes = type.includes('*')
      ? JSON_TYPE.test(type)
        ? undefined
        : 'application/octet-stream'
      : type;
    return { args: [{ name: 'model', in: 'body', required: required === true, schema }], consumes };
  }

  const parts = [resolve(schema), ...[resolve(schema).allOf ?? []].flat().map(resolve)];
  const needed = parts.flatMap((part) => [part.required ?? []].flat());
  const args = parts
    .flatMap((part) => Object.entries(record(part.properties)))
    .map(([name, field]): ArgumentDescription => ({
      name,
      in: isFile(field, resolve) ? 'file' : 'form',
      required: required === true && needed.includes(name),
      schema: record(field),
    }));
  return { args, consumes: type };
}

function isFile(schema: unknown, resolve: Resolve, depth = 0): boolean {
  const { type, format, contentMediaType, items, anyOf } = resolve(schema);
  if (
    type === 'file' ||
    format === 'binary' ||
    (typeof contentMediaType === 'string' && !contentMediaType.includes('json'))
  )
    return true;
  return (
    depth < 3 &&
    [items, anyOf].flat().some((inner) => inner !== undefined && isFile(inner, resolve, depth + 1))
  );
}
