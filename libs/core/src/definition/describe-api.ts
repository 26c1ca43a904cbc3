import { BootError, MAX_SECONDS } from '#config';
import { type SchemaCatalog, type ShapeReader, toPlain } from '#schema';
import { ApiType, HTTP_METHODS, type RequestOptions } from '../decorators/request-options.js';
import type {
  ApiDescription,
  ArgumentDescription,
  RouteDescription,
} from '../registry/api-description.js';
import { parametersOf } from '../registry/path-template.js';
import { isArgument, type Parameter } from './read-parameters.js';

export const API_PREFIX = '/api/v1';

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
  ofNest: Pick<RouteDescription, 'status' | 'upload'> = {},
): RouteDescription | undefined {
  const { callType = path === undefined ? ApiType.FUNC : ApiType.HTTP, apiPrefix = true } = options;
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

  const template = `/${path.split('/').filter(Boolean).join('/')}`.replace(
    /\/:([A-Za-z_]\w*)/g,
    '/{$1}',
  );
  if (/[{}*?#\s]/.test(template.replace(/\{[A-Za-z_]\w*\}(?!\{)/g, ''))) {
    throw new BootError(
      `The path "${path}" of ${subject} is not valid. Write parameters as {name}, and use no wildcard, query or space.`,
    );
  }
  const prefixed =
    !apiPrefix || template.startsWith(`${API_PREFIX}/`)
      ? template
      : API_PREFIX + template.replace(/^\/$/, '');
  return {
    methods,
    path: prefixed,
    ...ofNest,
    raw: options.rawResponse === true || (!apiPrefix && !options.stream),
  };
}

export function describeApi(
  { plugin, extension, shapes, catalog }: Describer,
  api: {
    subject: string;
    route?: RouteDescription;
    options: RequestOptions;
    parameters: readonly Parameter[];
  },
): ApiDescription {
  const { subject, route, options, parameters } = api;
  if (options.timeout !== undefined && !(options.timeout > 0 && options.timeout <= MAX_SECONDS)) {
    throw new BootError(`The timeout of ${subject} must be a number of seconds above 0.`);
  }
  const args = parameters.filter(isArgument).flatMap((parameter): ArgumentDescription[] => {
    if ('dto' in parameter) {
      return parameter.dto.fields.map((field) => ({
        name: field.name,
        in: parameter.in,
        required: field.required,
        schema: catalog.fieldSchema(field),
      }));
    }
    const { shape, initial, ...rest } = parameter;
    const schema = parameter.in === 'body' ? catalog.bodySchemaOf(shape) : catalog.schemaOf(shape);
    return [
      {
        ...rest,
        schema:
          initial === undefined || initial === null
            ? schema
            : { ...schema, default: toPlain(initial) },
      },
    ];
  });
  // A path parameter that the handler leaves to Nest, or ignores, is still part of the route.
  const unclaimed = parametersOf(route?.path ?? '').filter(
    (each) => !args.some((argument) => argument.name === each),
  );

  return {
    id: route ? `${route.methods[0]} ${route.path}` : subject,
    plugin,
    extension,
    name: !route || options.callType === ApiType.ALL ? subject : undefined,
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
    returns: options.returns && catalog.schemaOf(shapes.ofType(options.returns)),
    stream: options.stream === true,
    summary: options.summary,
    tags: options.tags,
    httpOnly: parameters.includes('nest')
      ? `parameter ${parameters.indexOf('nest') + 1} of ${subject} is filled by Nest`
      : undefined,
  };
}
