import { BootError } from '#config';
import {
  builtInShape,
  enumValues,
  isOpaque,
  itemOf,
  type Shape,
  type ShapeReader,
  type ValueType,
} from '#schema';
import type { ArgumentGroup, SingleArgument } from '../binding/create-binder.js';
import { type ArgOptions, declaredParametersOf } from '../decorators/arg.decorator.js';
import { type NestParameter, nestParametersOf } from '../internals/nest-metadata.js';
import { readParsePipes } from '../internals/parse-pipes.js';
import type { ArgumentPlace } from '../registry/api-description.js';
import { parametersOf } from '../registry/path-template.js';

/** What fills one parameter of a handler. `nest` is for those that only Nest's pipeline can fill. */
export type Parameter = SingleArgument | ArgumentGroup | 'signal' | 'nest';

export interface ParameterContext {
  /** How errors name the handler. */
  readonly subject: string;
  /** The route's template, if there is a route. */
  readonly path?: string;
  readonly shapes: ShapeReader;
}

const BODY_NAME = 'model';

export function isArgument(
  parameter: Parameter | undefined,
): parameter is SingleArgument | ArgumentGroup {
  return typeof parameter === 'object';
}

/** Over HTTP, Nest reads such an argument and runs its pipes. */
export function isPiped(
  parameter: Parameter | undefined,
): parameter is SingleArgument & { pipes: object } {
  return isArgument(parameter) && 'pipes' in parameter;
}

export function uploadOf(type: object, method: string): 'file' | 'files' | undefined {
  const kinds = nestParametersOf(type, method).map(({ kind }) => kind);
  return (['files', 'file'] as const).find((kind) => kinds.includes(kind));
}

export function readParameters(
  type: { prototype: object },
  method: string,
  context: ParameterContext,
): Parameter[] {
  const reflected = (Reflect.getMetadata('design:paramtypes', type.prototype, method) ??
    []) as unknown[];
  const declared = declaredParametersOf(type.prototype, method);
  const ofNest = new Map(nestParametersOf(type, method).map((entry) => [entry.index, entry]));
  const count = Math.max(
    reflected.length,
    ...[...declared.keys(), ...ofNest.keys()].map((index) => index + 1),
  );

  const parameters = Array.from({ length: count }, (_, index): Parameter => {
    const own = declared.get(index);
    if (own)
      return own === 'signal'
        ? own
        : readArgument(own.name, own.options, reflected[index], context);

    const nest = ofNest.get(index);
    if (!nest)
      throw new BootError(
        `Parameter ${index + 1} of ${context.subject} has no decorator. Add @Arg('itsName').`,
      );
    if (nest.schema) return 'nest';
    if (nest.pipes?.length) return readPipedArgument(nest, reflected[index], context) ?? 'nest';
    if (nest.kind === 'body')
      return nest.data ? 'nest' : readArgument(BODY_NAME, {}, reflected[index], context, true);

    const place = nest.kind === 'query' || nest.kind === 'path' ? nest.kind : undefined;
    if (place && typeof nest.data === 'string')
      return readArgument(nest.data, {}, reflected[index], context);
    const shape =
      place && !isOpaque(reflected[index])
        ? context.shapes.ofType(reflected[index] as ValueType)
        : undefined;
    return place && shape?.kind === 'dto'
      ? { in: context.path ? place : 'args', dto: shape }
      : 'nest';
  });
  // Nest lets two parameters read one value, each through pipes of its own.
  const names = flattenArguments(parameters).map(({ name }) => name);
  return parameters.map((parameter) =>
    isPiped(parameter) && names.indexOf(parameter.name) !== names.lastIndexOf(parameter.name)
      ? 'nest'
      : parameter,
  );
}

/** `@Param` or `@Query` with Nest's own `Parse…Pipe`s and `DefaultValuePipe`. */
function readPipedArgument(
  { kind, data: name, pipes = [] }: NestParameter,
  reflected: unknown,
  { path, shapes }: ParameterContext,
): SingleArgument | undefined {
  if ((kind !== 'query' && kind !== 'path') || typeof name !== 'string') return undefined;
  if (path !== undefined && parametersOf(path).includes(name) !== (kind === 'path'))
    return undefined;
  const reading = readParsePipes(pipes, shapes);
  if (!reading) return undefined;
  const { shape, required, initial, keywords } = reading;
  return {
    name,
    in: path === undefined ? 'args' : kind,
    shape:
      shape ??
      (isOpaque(reflected) ? undefined : builtInShape(reflected)) ??
      shapes.ofValue(initial),
    required: required || (kind === 'path' && path !== undefined),
    initial,
    keywords,
    pipes: shape ? reading.pipes : [],
  };
}

export function readArgument(
  name: string,
  options: ArgOptions,
  reflected: unknown,
  context: ParameterContext,
  isBody = false,
): SingleArgument {
  const shape = argumentShape(name, options, reflected, context);
  const structured =
    ['dto', 'union', 'object'].includes(itemOf(shape).kind) ||
    (itemOf(shape).kind === 'any' && name === BODY_NAME);
  let place: ArgumentPlace = isBody || structured ? 'body' : 'query';
  if (context.path === undefined) place = 'args';
  else if (parametersOf(context.path).includes(name)) place = 'path';

  return {
    name,
    in: place,
    shape,
    required: place === 'path' || (options.default === undefined && !options.optional),
    initial: options.default,
    description: options.description,
  };
}

function argumentShape(
  name: string,
  options: ArgOptions,
  reflected: unknown,
  { subject, shapes }: ParameterContext,
): Shape {
  const listed = (item: Shape): Shape =>
    item.kind !== 'array' && (reflected === Array || Array.isArray(options.type))
      ? { kind: 'array', item }
      : item;
  // swc reflects an imported enum as the enum itself.
  const choices =
    options.enum ?? (typeof reflected === 'object' && !options.type ? reflected : undefined);
  if (choices) return listed({ kind: 'enum', values: enumValues(choices) });
  if (options.type) return listed(shapes.ofType(options.type));
  if (!isOpaque(reflected)) return shapes.ofType(reflected as ValueType);

  const ofDefault = shapes.ofValue(options.default);
  if (itemOf(ofDefault).kind !== 'any') return ofDefault;
  const example = reflected === Array ? '[String]' : 'String';
  throw new BootError(
    `Argument "${name}" of ${subject} has no type at run time: unions, interfaces, aliases and array items leave none. ` +
      `Give one, as in @Arg('${name}', { type: ${example} }); a DTO class, or Object for any JSON, will do too.`,
  );
}

/** Each argument on its own, with the fields of a `@Query() dto` spread out. */
function flattenArguments(parameters: readonly Parameter[]): SingleArgument[] {
  return parameters
    .filter(isArgument)
    .flatMap((parameter) =>
      'dto' in parameter
        ? parameter.dto.fields.map((field) => ({ ...field, in: parameter.in }))
        : [parameter],
    );
}

export function checkArguments(
  parameters: readonly Parameter[],
  { subject, path }: ParameterContext,
): void {
  const args = flattenArguments(parameters);
  const [body, secondBody] = args.filter((argument) => argument.in === 'body');
  if (body && secondBody) {
    throw new BootError(
      `${subject} has two body arguments, "${body.name}" and "${secondBody.name}". A request has one body: merge them into one DTO named "${BODY_NAME}".`,
    );
  }
  if (body && body.name !== BODY_NAME) {
    throw new BootError(
      `The body argument "${body.name}" of ${subject} must be named "${BODY_NAME}": write @Arg('${BODY_NAME}').`,
    );
  }
  const repeated = args.find(
    ({ name }, index) => args.findIndex((other) => other.name === name) !== index,
  );
  if (repeated)
    throw new BootError(`${subject} has two arguments named "${repeated.name}". Rename one.`);
  if (path === undefined && parameters.includes('nest')) {
    throw new BootError(
      `${subject} has no route, so Nest cannot fill its parameters. Declare them with @Arg.`,
    );
  }
}
