import { BootError } from '#common';
import {
  builtInShape,
  choicesOf,
  enumValues,
  isOpaque,
  isStandardSchema,
  isStructured,
  itemOf,
  type Shape,
  type ShapeReader,
  type StandardSchema,
  takesAbsence,
  type ValueType,
} from '#schema';
import type { ArgumentGroup, SingleArgument } from '../binding/arguments.js';
import { type ArgOptions, declaredParametersOf } from '../decorators/arg.decorator.js';
import { type NestParameter, nestParametersOf } from '../internals/nest-metadata.js';
import { readParsePipes } from '../internals/parse-pipes.js';
import type { ArgumentPlace } from '../registry/api-description.js';
import { parametersOf } from '../registry/path-template.js';

/** What fills one parameter of a handler. `nest` is for those that only Nest's pipeline can fill. */
export type Parameter = SingleArgument | ArgumentGroup | 'signal' | 'user' | 'job' | 'nest';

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
      return typeof own === 'string'
        ? own
        : readArgument(own.name, own.options, reflected[index], context);

    const nest = ofNest.get(index);
    if (!nest)
      throw new BootError(
        `Parameter ${index + 1} of ${context.subject} has no decorator. Add @Arg('itsName').`,
      );
    return readNestParameter(nest, reflected[index], context);
  });
  // Nest lets two parameters read one value, each through pipes of its own.
  const names = flattenArguments(parameters).map(({ name }) => name);
  return parameters.map((parameter) =>
    isPiped(parameter) && names.indexOf(parameter.name) !== names.lastIndexOf(parameter.name)
      ? 'nest'
      : parameter,
  );
}

function readNestParameter(
  nest: NestParameter,
  reflected: unknown,
  context: ParameterContext,
): Parameter {
  const { kind, data, pipes } = nest;
  const schema = nest.schema as StandardSchema | undefined;
  if (pipes?.length) return (!schema && readPipedArgument(nest, reflected, context)) || 'nest';
  if (kind === 'body')
    return data ? 'nest' : readArgument(BODY_NAME, { schema }, reflected, context, true);
  if (kind !== 'query' && kind !== 'path') return 'nest';
  if (typeof data === 'string') return readArgument(data, { schema }, reflected, context);

  const shape =
    schema || !isOpaque(reflected)
      ? context.shapes.ofType(schema ?? (reflected as ValueType))
      : undefined;
  const group = { in: context.path ? kind : 'args', key: Symbol('group') } as const;
  if (shape?.kind === 'dto') return { ...group, shape, fields: shape.fields };
  if (shape?.kind !== 'schema') return 'nest';
  const [object, ...others] = shape.input ? choicesOf(shape.input, shape.input) : [];
  if (!object?.properties || others.length)
    throw new BootError(
      `The schema of parameter ${nest.index + 1} of ${context.subject} does not list its fields, each of which is an argument. Use an object schema that gives JSON Schema, or one @Arg for each.`,
    );
  if (object.additionalProperties !== undefined)
    throw new BootError(
      `The schema of parameter ${nest.index + 1} of ${context.subject} is strict or loose, but it would get only the keys that it declares, so others would be neither refused nor kept. Use a plain object schema, such as z.object(). For the other keys, take @Query() with no schema.`,
    );
  return { ...group, shape, fields: Object.keys(object.properties).map((name) => ({ name })) };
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
  const item = itemOf(shape);
  const structured =
    item.kind === 'schema' && item.input
      ? isStructured(item.input) ||
        (name === BODY_NAME &&
          !['string', 'number', 'integer', 'boolean'].includes(String(item.input.type)))
      : ['dto', 'union', 'object', 'map'].includes(item.kind) ||
        (['any', 'schema'].includes(item.kind) && name === BODY_NAME);
  let place: ArgumentPlace = isBody || structured ? 'body' : 'query';
  if (context.path === undefined) place = 'args';
  else if (parametersOf(context.path).includes(name)) place = 'path';

  return {
    name,
    in: place,
    shape,
    required:
      place === 'path' ||
      (options.default === undefined &&
        !options.optional &&
        !(shape.kind === 'schema' && takesAbsence(shape.schema, undefined))),
    initial: options.default,
    description: options.description,
    positional: options.positional,
  };
}

function argumentShape(
  name: string,
  options: ArgOptions,
  reflected: unknown,
  { subject, shapes }: ParameterContext,
): Shape {
  if (options.schema !== undefined) {
    if (isStandardSchema(options.schema)) return shapes.ofSchema(options.schema);
    throw new BootError(
      `The schema of argument "${name}" of ${subject} is no Standard Schema. Give one of zod, valibot or arktype; a class goes in "type".`,
    );
  }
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
function flattenArguments(parameters: readonly Parameter[]): Pick<SingleArgument, 'name' | 'in'>[] {
  return parameters
    .filter(isArgument)
    .flatMap((parameter) =>
      'fields' in parameter
        ? parameter.fields.map(({ name }) => ({ name, in: parameter.in }))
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
  for (const { shape } of parameters.filter(isArgument)) {
    const item = itemOf(shape);
    if (item.kind === 'dto' && !item.fields.length)
      throw new BootError(
        `${subject} takes ${item.type.name}, which has no field that can be seen at run time, so all that a caller sends would be dropped. Put @Allow() or another rule of class-validator on each field. To take any JSON, write @Arg('${BODY_NAME}', { type: Object }).`,
      );
  }
  if (path === undefined && parameters.includes('nest')) {
    throw new BootError(
      `${subject} has no route, so Nest cannot fill its parameters. Declare them with @Arg.`,
    );
  }
}
