import { Conversion, type DtoShape, type Shape } from '#schema';
import { invalidInput } from '../errors/failure.js';
import type { Api } from '../registry/api.js';
import type { Args, ArgumentPlace } from '../registry/api-description.js';

/** A handler's parameter that takes one argument. */
export interface SingleArgument {
  readonly name: string;
  readonly in: ArgumentPlace;
  readonly shape: Shape;
  readonly required: boolean;
  readonly initial?: unknown;
  readonly description?: string;
}

/** `@Query() dto`: each field is an argument, and the class checks them together. */
export interface ArgumentGroup {
  readonly in: ArgumentPlace;
  readonly dto: DtoShape;
}

export type Binder = Api['bind'];

type Step = (input: Readonly<Args>, args: Args, conversion: Conversion, form: boolean) => void;

export function createBinder(parameters: readonly (SingleArgument | ArgumentGroup)[]): Binder {
  const steps = parameters.map((parameter) =>
    'dto' in parameter ? groupStep(parameter) : singleStep(parameter),
  );
  const finish = (args: Args, { issues }: Conversion): Args => {
    if (issues.length) throw invalidInput(issues);
    return args;
  };

  return (input, source) => {
    const args: Args = {};
    const conversion = new Conversion(source === 'hooks');
    for (const step of steps) step(input, args, conversion, source === 'form');
    return conversion.needsValidation
      ? conversion.validate().then(() => finish(args, conversion))
      : finish(args, conversion);
  };
}

function singleStep({ name, in: place, shape, required, initial }: SingleArgument): Step {
  const loc = place === 'body' ? [place] : [place, name];
  const textual = place === 'query' || place === 'path';
  return (input, args, conversion, form) => {
    const given = Object.hasOwn(input, name) ? input[name] : undefined;
    if (given !== undefined && (given !== null || (shape.kind === 'any' && place === 'args'))) {
      args[name] = conversion.convert(shape, given, loc, textual || form);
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
