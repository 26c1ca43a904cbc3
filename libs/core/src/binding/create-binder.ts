import {
  asText,
  type ConstraintSource,
  Conversion,
  findRoundedTexts,
  itemOf,
  partOf,
  PATCHES,
  patchInput,
  restorePatches,
  type SchemaShape,
  takesAbsence,
  toPlain,
  toPlainInput,
} from '#schema';
import { blameInput, invalidInput } from '../errors/failure.js';
import type { InputSource } from '../registry/api.js';
import type { Args } from '../registry/api-description.js';
import type { ArgumentGroup, SingleArgument } from './arguments.js';

export type Binder = (
  input: Readonly<Args>,
  source?: InputSource,
  constraints?: ConstraintSource,
  /** The body changes something that exists, and so gets no defaults. */
  isPatch?: boolean,
) => Args | Promise<Args>;

type Step = (
  input: Readonly<Args>,
  args: Args,
  conversion: Conversion,
  source?: InputSource,
) => void;

/** On bound arguments: what each schema was given, in case a hook changes a part of it. */
const INPUTS = Symbol('framex.schemaInputs');

type Marked = Record<string | symbol, unknown> & {
  [INPUTS]?: Map<unknown, unknown>;
  [PATCHES]?: Marked;
};

export function createBinder(parameters: readonly (SingleArgument | ArgumentGroup)[]): Binder {
  const steps = parameters.map((parameter) => {
    if ('fields' in parameter) return groupStep(parameter);
    return parameter.pipes
      ? pipedStep(parameter)
      : parameter.shape.kind === 'schema'
        ? schemaStep(parameter, parameter.shape)
        : singleStep(parameter);
  });
  const finish = (args: Args, { issues }: Conversion): Args => {
    if (issues.list.length) throw invalidInput(issues.list);
    return args;
  };

  return (input, source, constraints, isPatch = false) => {
    const args: Args = {};
    const conversion = new Conversion({
      again: source === 'hooks',
      owned: source === 'http',
      fromForm: source === 'form',
      constraints,
    });
    try {
      steps.forEach((step, index) => {
        conversion.isPatch = isPatch && parameters[index]?.in === 'body';
        step(input, args, conversion, source);
      });
    } catch (error) {
      throw blameInput(error);
    }
    return (
      conversion.rules.settle()?.then(() => finish(args, conversion)) ?? finish(args, conversion)
    );
  };
}

function locationOf({ name, in: place }: SingleArgument): string[] {
  return place === 'body' ? [place] : [place, name];
}

function isTextual({ in: place }: SingleArgument, source?: InputSource): boolean {
  return place === 'query' || place === 'path' || source === 'form';
}

function singleStep(argument: SingleArgument): Step {
  const { name, in: place, shape, required, initial } = argument;
  const loc = locationOf(argument);
  return (input, args, conversion, source) => {
    const given = partOf(input, name);
    if (given !== undefined && (given !== null || (shape.kind === 'any' && place === 'args'))) {
      args[name] = conversion.convertAt(loc, shape, given, isTextual(argument, source));
    } else if (required) {
      conversion.issues.missing(loc);
    } else if (initial !== undefined) {
      // A copy, so that one call cannot change the default for the next.
      args[name] =
        typeof initial === 'object' && initial !== null
          ? conversion.convertAt(
              loc,
              shape,
              ['any', 'object'].includes(itemOf(shape).kind) ? toPlain(initial) : initial,
              false,
            )
          : initial;
    }
  };
}

function schemaStep(argument: SingleArgument, shape: SchemaShape): Step {
  const { name, required, initial } = argument;
  const loc = locationOf(argument);
  const [takesUndefined, takesNull] = [
    takesAbsence(shape.schema, undefined),
    takesAbsence(shape.schema, null),
  ];
  return (input, args, conversion, source) => {
    const bound = (input as Marked)[PATCHES];
    let given = partOf(input, name);
    if (bound && given === bound[name]) return void (args[name] = given);
    if (bound) given = patchInput(bound[INPUTS]?.get(name), bound[name], given);
    if (given === undefined || (given === null && !takesNull))
      given = initial === undefined ? undefined : toPlainInput(initial, 'request');
    if (given === undefined && required) return conversion.issues.missing(loc);
    if ((given === undefined && !takesUndefined) || (given === null && !takesNull))
      return void (args[name] = given);

    remember(args, name, given);
    whenReady(
      conversion,
      conversion.convertAt(loc, shape, given, isTextual(argument, source)),
      (value) =>
        (args[name] = bound
          ? restorePatches(value, bound[INPUTS]?.get(name), bound[name], input[name])
          : value),
    );
  };
}

function pipedStep(argument: SingleArgument): Step {
  const { name, in: place, required, shape, pipes = [] } = argument;
  const convert = singleStep(argument);
  const metadata = { type: place === 'path' ? 'param' : 'query', data: name } as const;
  const pipe = async (given: unknown, args: Args, { issues }: Conversion): Promise<void> => {
    let value = given;
    // Over HTTP a list's items are text, and a pipe with no `items` leaves them so.
    if (Array.isArray(value) && itemOf(shape).kind === 'string') value = asText(value);
    for (const each of pipes) value = await each.transform(value, metadata);
    findRoundedTexts(given, value, issues, locationOf(argument));
    if (value !== undefined) args[name] = value;
  };
  return (input, args, conversion, source) => {
    const given = partOf(input, name);
    if (source === 'http' || source === 'form') args[name] = given;
    else if (!pipes.length || (required && (given ?? undefined) === undefined))
      convert(input, args, conversion, source);
    else
      conversion.rules.track(pipe(toPlainInput(given, 'request') ?? undefined, args, conversion));
  };
}

function groupStep({ in: place, shape, fields, key }: ArgumentGroup): Step {
  const properties = new Map(
    shape.kind === 'dto' ? shape.fields.map(({ name, property }) => [name, property]) : [],
  );
  return (input, args, conversion) => {
    const bound = (input as Marked)[PATCHES];
    let given = input;
    if (shape.kind === 'schema') {
      const earlier = bound?.[INPUTS]?.get(key);
      const entries = fields.map(({ name }) => [
        name,
        bound
          ? patchInput(partOf(earlier, name), bound[name], partOf(input, name))
          : partOf(input, name),
      ]);
      remember(
        args,
        key,
        (given = Object.fromEntries(
          entries.filter(([, value]) => value !== undefined && value !== null),
        ) as Args),
      );
    }
    whenReady(conversion, conversion.convertAt([place], shape, given, true), (whole) => {
      (args as Marked)[key] = whole;
      for (const { name } of fields) {
        // A schema may rename a field, and hooks and the cache must still see it.
        const value =
          (whole as Args | null | undefined)?.[properties.get(name) ?? name] ?? partOf(given, name);
        if (value !== undefined) args[name] = value;
      }
    });
  };
}

function remember(args: Marked, key: unknown, input: unknown): void {
  if (!args[INPUTS]) Object.defineProperty(args, INPUTS, { value: new Map() });
  args[INPUTS]?.set(key, input);
}

function whenReady(conversion: Conversion, value: unknown, use: (value: unknown) => void): void {
  if (value instanceof Promise) conversion.rules.track(value.then(use));
  else use(value);
}
