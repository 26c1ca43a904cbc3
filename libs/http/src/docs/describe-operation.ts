import type { Api, ApiDescription } from '#core';
import { schemaNameOf } from '#openapi';
import { type JsonSchema, SCHEMA_PREFIX, type SchemaMap, withNull } from '#schema';

export type Operation = Record<string, unknown> & {
  parameters?: { name: string; in: string }[];
  responses?: Record<
    string,
    { description?: string; content?: Record<string, { schema?: JsonSchema }> }
  >;
};

export const ERROR_SCHEMA = 'FramexError';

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

export function enveloped(data: JsonSchema, status: number): JsonSchema {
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

/** The `model`'s fields and the file. Its interceptor does not tell the field's name, so the usual one is assumed. */
export function describeUpload({ description, schemas }: Api, field: 'file' | 'files'): JsonSchema {
  const model =
    schemas[
      schemaNameOf(description.args.find((argument) => argument.in === 'body')?.schema.$ref) ?? ''
    ];
  const file = { type: 'string', format: 'binary' };
  const properties = {
    ...model?.properties,
    [field]: field === 'file' ? file : { type: 'array', items: file },
  };
  return { type: 'object', properties, required: [...(model?.required ?? []), field] };
}

/** An operation from the registry's description alone. */
export function describeOperation(description: ApiDescription, method: string): Operation {
  const { route, args, returns = {}, stream, summary, tags, plugin } = description;
  const status = route?.status ?? 200;
  const body = args.find((argument) => argument.in === 'body');
  const parameters = args.filter((argument) => argument !== body);
  const content = stream
    ? { 'text/event-stream': { schema: returns } }
    : { 'application/json': { schema: route?.raw ? returns : enveloped(returns, status) } };
  const error = { 'application/json': { schema: { $ref: SCHEMA_PREFIX + ERROR_SCHEMA } } };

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
          schema: withNull(schema),
        }))
      : undefined,
    requestBody: body && {
      required: body.required,
      description: body.description,
      content: { 'application/json': { schema: body.schema } },
    },
    responses: {
      [status]: { description: 'Success', content: status === 204 ? undefined : content },
      ...(args.length
        ? {
            422: {
              description: 'Invalid input',
              content: stream ? { 'text/event-stream': {} } : error,
            },
          }
        : {}),
    },
  };
}
