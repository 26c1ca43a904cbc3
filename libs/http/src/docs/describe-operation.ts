import type { ApiDescription, ArgumentDescription, LocalApi } from '#core';
import { schemaNameOf } from '#openapi';
import { choicesOf, type JsonSchema, SCHEMA_PREFIX, type SchemaMap, takesType } from '#schema';
import { typedParameter, withNull } from './make-plain.js';

export type Operation = Record<string, unknown> & {
  parameters?: { name: string; in: string }[];
  responses?: Record<
    string,
    { description?: string; content?: Record<string, { schema?: JsonSchema }> }
  >;
};

export const ERROR_SCHEMA = 'FramexError';

const FORM_TYPES = ['application/x-www-form-urlencoded', 'multipart/form-data'];
const FILE = { type: 'string', format: 'binary' };

const ISSUE: JsonSchema = {
  type: 'object',
  properties: {
    type: { type: 'string' },
    loc: { type: 'array', items: {} },
    msg: { type: 'string' },
  },
  required: ['type', 'loc', 'msg'],
};

const HEAD: SchemaMap = {
  status: { type: 'integer' },
  message: { type: 'string' },
  timestamp: { type: 'string', examples: ['2026-01-01 12:00:00'] },
};

export const SHARED_SCHEMAS: SchemaMap = {
  [ERROR_SCHEMA]: {
    type: 'object',
    properties: {
      ...HEAD,
      code: { type: 'string' },
      data: { type: 'object', properties: { detail: { type: 'array', items: ISSUE } } },
    },
    required: ['status', 'message', 'timestamp', 'code'],
  },
};

function enveloped(data: JsonSchema, status: number): JsonSchema {
  const head = {
    ...HEAD,
    status: { type: 'integer', examples: [status] },
    message: { type: 'string', examples: ['success'] },
  };
  return {
    type: 'object',
    properties: { ...head, data },
    required: ['status', 'message', 'timestamp', 'data'],
  };
}

export function operationIdOf(method: string, path: string): string {
  return `${method}${path}`
    .toLowerCase()
    .replace(/[^a-z\d]+/g, '_')
    .replace(/_$/, '');
}

/** The `model`'s fields and the files. */
export function describeUpload({
  description,
  schemas,
  handler: { uploads = [] },
}: LocalApi): JsonSchema {
  const model =
    schemas[
      schemaNameOf(description.args.find((argument) => argument.in === 'body')?.schema.$ref) ?? ''
    ];
  const files = uploads.map(({ name, many }) => [
    name,
    many ? { type: 'array', items: FILE } : FILE,
  ]);
  return {
    type: 'object',
    properties: { ...model?.properties, ...(Object.fromEntries(files) as SchemaMap) },
    required: [
      ...(model?.required ?? []),
      ...uploads.filter(({ required }) => required).map(({ name }) => name),
    ],
  };
}

/** An operation from the registry's description alone. */
export function describeOperation({ description, schemas }: LocalApi, method: string): Operation {
  const { route, args, stream, summary, tags, plugin } = description;
  const status = route?.status ?? 200;
  const body = args.find((argument) => argument.in === 'body');
  const parameters = args.filter((argument) => argument !== body);
  const error: Record<string, { schema?: JsonSchema }> = stream
    ? { 'text/event-stream': {} }
    : { 'application/json': { schema: { $ref: SCHEMA_PREFIX + ERROR_SCHEMA } } };

  return {
    operationId: operationIdOf(method, route?.path ?? ''),
    summary,
    tags: tags ?? [plugin],
    parameters: parameters.length
      ? parameters.map(({ name, in: place, required, description: text, schema }) => ({
          name,
          in: place,
          required,
          description: text,
          schema: withNull(typedParameter(schema, schemas)),
        }))
      : undefined,
    requestBody: body
      ? describeBody(body, schemas)
      : route?.rawBody && !['GET', 'HEAD'].includes(method)
        ? { content: { 'application/octet-stream': { schema: FILE } } }
        : undefined,
    responses: {
      [status]: {
        description: 'Success',
        content: status === 204 ? undefined : contentOf(description),
      },
      ...(args.length || route?.upload
        ? { 422: { description: 'Invalid input', content: error } }
        : {}),
      default: { description: 'A failure', content: error },
    },
  };
}

function describeBody(
  { required, description, schema }: ArgumentDescription,
  schemas: SchemaMap,
): object {
  const takesForm = takesType(choicesOf(schema, { components: { schemas } }), 'object');
  const types = ['application/json', ...(takesForm ? FORM_TYPES : [])];
  return {
    required,
    description,
    content: Object.fromEntries(types.map((type) => [type, { schema }])),
  };
}

/** What a success is sent as. A file, and text with a type of its own, have no envelope. */
export function contentOf(
  { route, stream, returns }: ApiDescription,
  schema = returns ?? {},
  status = route?.status ?? 200,
): Record<string, { schema: JsonSchema }> {
  const { produces, raw } = route ?? {};
  if (stream) return { [(raw && produces) || 'text/event-stream']: { schema } };
  if (schema.format === 'binary') return { [produces ?? 'application/octet-stream']: { schema } };
  if (produces && !produces.includes('json'))
    return { [produces]: { schema: schema.type === 'string' ? schema : FILE } };
  if (raw && schema.type === 'string' && !schema.format)
    return { [produces ?? 'text/plain']: { schema } };
  return { 'application/json': { schema: raw ? schema : enveloped(schema, status) } };
}
