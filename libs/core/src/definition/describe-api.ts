import { BootError, pascalCase } from '#common';
import { MAX_SECONDS } from '#config';
import {
  describeDefault,
  isStandardSchema,
  type SchemaCatalog,
  type ShapeReader,
  takesAbsence,
  toPlain,
} from '#schema';
import { ApiType, HTTP_METHODS, type RequestOptions } from '../decorators/request-options.js';
import {
  type ApiDescription,
  type ArgumentDescription,
  type RouteDescription,
  schemaPrefixOf,
} from '../registry/api-description.js';
import { parametersOf } from '../registry/path-template.js';
import { isArgument, type Parameter } from './read-parameters.js';

/** What the APIs of one plugin share. */
export interface Describer {
  readonly plugin: string;
  readonly extension?: string;
  readonly shapes: ShapeReader;
  readonly catalog: SchemaCatalog;
}

/** The route that `@OnRequest` asks for, if any. */
export function describeRoute(
  subject: string,
  path: string | undefined,
  options: RequestOptions,
  ofNest: Pick<RouteDescription, 'status' | 'upload' | 'rawBody' | 'produces'> = {},
): RouteDescription | undefined {
  const { callType = path === undefined ? ApiType.FUNC : ApiType.HTTP, apiPrefix = true } = options;
  if (options.version !== undefined && path === undefined)
    throw new BootError(
      `${subject} has a version and no path. A version is part of a path: give one.`,
    );
  if (callType === ApiType.FUNC) return undefined;
  if (path === undefined)
    throw new BootError(
      `${subject} is an HTTP API with no path. Give one, or use callType: ApiType.FUNC.`,
    );

  const methods = [...new Set((options.methods ?? ['GET']).map((method) => method.toUpperCase()))];
  if (
    !methods.length ||
    methods.some((method) => !(HTTP_METHODS as readonly string[]).includes(method))
  ) {
    throw new BootError(
      `${subject} has the methods [${methods.join(', ')}]. Use one or more of ${HTTP_METHODS.join(', ')}.`,
    );
  }
  if (
    options.cache &&
    (options.stream || methods.some((method) => method !== 'GET' && method !== 'POST'))
  ) {
    throw new BootError(
      `${subject} cannot be cached. Only GET and POST routes that are not streams can.`,
    );
  }

  return {
    methods,
    path: fullPath(subject, path, options),
    ...ofNest,
    raw: options.rawResponse === true || (!apiPrefix && !options.stream),
  };
}

/** The template as the OpenAPI document spells it. */
function fullPath(
  subject: string,
  path: string,
  { apiPrefix = true, version }: RequestOptions,
): string {
  const template = `/${path.split('/').filter(Boolean).join('/')}`.replace(
    /\/:([A-Za-z_]\w*)/g,
    '/{$1}',
  );
  if (/[{}*?#\s]/.test(template.replace(/\{[A-Za-z_]\w*\}(?!\{)/g, ''))) {
    throw new BootError(
      `The path "${path}" of ${subject} is not valid. Write parameters as {name}, and use no wildcard, query or space.`,
    );
  }

  const prefix = `/api/v${version ?? 1}`;
  if (version !== undefined) {
    if (!Number.isSafeInteger(version) || version < 1)
      throw new BootError(`The version of ${subject} must be a whole number from 1.`);
    if (!apiPrefix || (/^\/api\/v\d+\//.test(template) && !template.startsWith(`${prefix}/`)))
      throw new BootError(
        `${subject} has version ${version}, which means ${prefix}, but its ${apiPrefix ? 'path names another' : 'apiPrefix is false'}. Keep one of the two.`,
      );
  }
  return !apiPrefix || template.startsWith(`${prefix}/`)
    ? template
    : prefix + template.replace(/^\/$/, '');
}

/** A function's path, if it is one that a route could have. */
function aliasOf(
  subject: string,
  path: string | undefined,
  options: RequestOptions,
): string | undefined {
  return path === undefined || /[*?#\s]/.test(path) ? undefined : fullPath(subject, path, options);
}

function isSure(returns: unknown): boolean {
  return Array.isArray(returns)
    ? isSure(returns[0])
    : isStandardSchema(returns) && !takesAbsence(returns, undefined);
}

export function describeApi(
  { plugin, extension, shapes, catalog }: Describer,
  api: {
    subject: string;
    path?: string;
    route?: RouteDescription;
    options: RequestOptions;
    parameters: readonly Parameter[];
  },
): ApiDescription {
  const { subject, path, route, options, parameters } = api;
  if (options.timeout !== undefined && !(options.timeout > 0 && options.timeout <= MAX_SECONDS)) {
    throw new BootError(`The timeout of ${subject} must be a number of seconds above 0.`);
  }
  if (options.retries !== undefined && !(Number.isInteger(options.retries) && options.retries >= 0))
    throw new BootError(`The retries of ${subject} must be a whole number, 0 or more.`);
  const id = route ? `${route.methods[0]} ${route.path}` : subject;
  const prefix = schemaPrefixOf(id);
  const args = parameters.filter(isArgument).flatMap((parameter): ArgumentDescription[] => {
    if ('fields' in parameter) {
      const { shape } = parameter;
      const fields =
        shape.kind === 'schema'
          ? catalog.propertiesOf(shape, prefix + pascalCase(parameter.in))
          : shape.fields.map((field) => ({
              name: field.name,
              required: field.surelyRequired,
              schema: catalog.fieldSchema(field),
            }));
      return fields.map(({ name, required, schema }) => ({
        name,
        in: parameter.in,
        required,
        schema,
      }));
    }
    const { name, required, description, positional, shape, initial, keywords } = parameter;
    const schema = {
      ...(parameter.in === 'body'
        ? catalog.bodySchemaOf(shape, prefix)
        : catalog.schemaOf(shape, prefix + pascalCase(name))),
      ...keywords,
    };
    return [
      {
        name,
        in: parameter.in,
        required,
        description,
        positional,
        piped: parameter.pipes && true,
        schema:
          initial === undefined || initial === null
            ? schema
            : { ...schema, default: describeDefault(() => toPlain(initial)) },
      },
    ];
  });
  // A path parameter that the handler leaves to Nest, or ignores, is still part of the route.
  const unclaimed = parametersOf(route?.path ?? '').filter(
    (each) => !args.some((argument) => argument.name === each),
  );

  return {
    id,
    plugin,
    extension,
    name: !route || options.callType === ApiType.ALL ? subject : undefined,
    alias: route ? undefined : aliasOf(subject, path, options),
    route,
    args: [
      ...unclaimed.map((each) => ({
        name: each,
        in: 'path' as const,
        required: true,
        schema: { type: 'string' },
      })),
      ...args,
    ],
    returns:
      options.returns && catalog.schemaOf(shapes.ofResult(options.returns), prefix, 'output'),
    isResultSure: isSure(options.returns) || undefined,
    stream: options.stream === true,
    summary: options.summary,
    tags: options.tags,
    httpOnly: parameters.includes('nest')
      ? `parameter ${parameters.indexOf('nest') + 1} of ${subject} is filled by Nest`
      : undefined,
  };
}
