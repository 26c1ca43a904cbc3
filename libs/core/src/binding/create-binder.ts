import type { PipeTransform } from '@nestjs/common';
import {
  Conversion,
  type DtoShape,
  itemOf,
  type JsonSchema,
  type Shape,
  toPlainInput,
} from '#schema';
import { invalidInput } from '../errors/failure.js';
import type { Api, InputSource } from '../registry/api.js';
import type { Args, ArgumentPlace } from '../registry/api-description.js';

/** A handler's parameter that takes one argument. */
export interface SingleArgument {
  readonly name: string;
  readonly in: ArgumentPlace;
  readonly shape: Shape;
  readonly required: boolean;
  readonly initial?: unknown;
  readonly description?: string;
  /** What its schema says beyond its shape. */
  readonly keywords?: JsonSchema;
  /** Set if Nest reads it over HTTP. On any other way in, these pipes convert it; with none, its shape does. */
  readonly pipes?: readonly PipeTransform[];
}

/** `@Query() dto`: each field is an argument, and the class checks them together. */
export interface ArgumentGroup {
  readonly in: ArgumentPlace;
  readonly dto: DtoShape;
}

export type Binder = Api['bind'];

/** A step that has to wait returns a promise. */
type Step = (
  input: Readonly<Args>,
  args: Args,
  conversion: Conversion,
  source?: InputSource,
) => Promise<void> | void;

export function createBinder(parameters: readonly (SingleArgument | ArgumentGroup)[]): Binder {
  const steps = parameters.map((parameter) =>
    'dto' in parameter
      ? groupStep(parameter)
      : parameter.pipes
        ? pipedStep(parameter)
        : singleStep(parameter),
  );
  const finish = (args: Args, { issues }: Conversion): Args => {
    if (issues.length) throw invalidInput(issues);
    return args;
  };

  return (input, source) => {
    const args: Args = {};
    const conversion = new Conversion(source === 'hooks');
    const waits = steps.flatMap((step) => step(input, args, conversion, source) ?? []);
    if (conversion.needsValidation) waits.push(conversion.validate());
    return waits.length
      ? Promise.all(waits).then(() => finish(args, conversion))
      : finish(args, conversion);
  };
}

function pipedStep(argument: SingleArgument): Step {
  const { name, in: place, required, shape, pipes = [] } = argument;
  const convert = singleStep(argument);
  const metadata = { type: place === 'path' ? 'param' : 'query', data: name } as const;
  const pipe = async (given: unknown, args: Args): Promise<void> => {
    let value = given;
    // Over HTTP a list's items are text, and a pipe with no `items` leaves them so.
    if (Array.isArray(value) && itemOf(shape).kind === 'string')
      value = value.map((item: unknown) =>
        typeof item === 'object' ? item : String(item as string),
      );
    for (const each of pipes) value = await each.transform(value, metadata);
    if (value !== undefined) args[name] = value;
  };
  return (input, args, conversion, source) => {
    const given = Object.hasOwn(input, name) ? input[name] : undefined;
    if (source === 'http' || source === 'form') return void (args[name] = given);
    if (!pipes.length || (required && (given ?? undefined) === undefined))
      return convert(input, args, conversion, source);
    return pipe(toPlainInput(given, 'request') ?? undefined, args);
  };
}

function singleStep({ name, in: place, shape, required, initial }: SingleArgument): Step {
  const loc = place === 'body' ? [place] : [place, name];
  const textual = place === 'query' || place === 'path';
  return (input, args, conversion, source) => {
    const given = Object.hasOwn(input, name) ? input[name] : undefined;
    if (given !== undefined && (given !== null || (shape.kind === 'any' && place === 'args'))) {
      args[name] = conversion.convert(shape, given, loc, textual || source === 'form');
    } else if (required) {
      conversion.missing(loc);
    } else if (initial !== undefined) {
      // Converting copies the default, so that one call cannot change it for the next.
      args[name] =
        typeof initial === 'object' && initial !== null
          ? conversion.convert(shape, initial, loc, false)
          : initial;
    }
  };
}

function groupStep({ in: place, dto }: ArgumentGroup): Step {
  return (input, args, conversion) => {
    const instance = conversion.convert(dto, input, [place], true) as Args;
    for (const { name, property } of dto.fields) {
      if (instance[property] !== undefined) args[name] = instance[property];
    }
  };
}
