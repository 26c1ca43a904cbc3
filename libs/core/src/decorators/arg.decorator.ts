import type { StandardSchema, ValueType } from '#schema';

export interface ArgOptions {
  /** Used when the caller gives none. */
  default?: unknown;
  optional?: boolean;
  /** Needed where reflection gives no type: `[Note]`, `[String]`, or `Object` for any JSON. */
  type?: ValueType;
  /** A schema of zod, valibot or arktype, in place of `type`. It checks and converts the value, and may give a default. */
  schema?: StandardSchema;
  /** A TypeScript enum, or a list of the allowed values. */
  enum?: object;
  description?: string;
  /** On the command line it is also a bare word, in the order of the parameters. A list takes all that are left. */
  positional?: boolean;
}

export type ParameterDeclaration =
  { readonly name: string; readonly options: ArgOptions } | 'signal' | 'user' | 'job';

const PARAMETERS = 'framex:parameters';

function declareParameter(declaration: ParameterDeclaration): ParameterDecorator {
  return (target, key = '', index) => {
    const own = Reflect.getOwnMetadata(PARAMETERS, target, key) as
      Map<number, ParameterDeclaration> | undefined;
    Reflect.defineMetadata(PARAMETERS, new Map(own).set(index, declaration), target, key);
  };
}

/**
 * Declares an argument. It comes from the path if the template has it, from the JSON body if it is
 * a DTO named `model`, and otherwise from the query.
 *
 * @example
 * list(@Arg('limit', { default: 10 }) limit: number) {}
 */
export function Arg(name: string, options: ArgOptions = {}): ParameterDecorator {
  return declareParameter({ name, options });
}

/**
 * Gives an `AbortSignal` that fires at the deadline, or when the caller leaves.
 *
 * @example
 * load(@CallSignal() signal: AbortSignal) { return fetch(this.url, { signal }); }
 */
export function CallSignal(): ParameterDecorator {
  return declareParameter('signal');
}

/**
 * Gives a JSON copy of the `request.user` that began the call, or `undefined`. It is no argument: no caller can pass it.
 *
 * @example
 * orders(@CallUser() user?: { sub: string }) {}
 */
export function CallUser(): ParameterDecorator {
  return declareParameter('user');
}

/**
 * Gives the {@link RunningJob} if the API is called as a job, and else `undefined`.
 *
 * @example
 * render(@CallJob() job?: RunningJob) { job?.progress(0.5); }
 */
export function CallJob(): ParameterDecorator {
  return declareParameter('job');
}

export function declaredParametersOf(
  prototype: object,
  method: string,
): ReadonlyMap<number, ParameterDeclaration> {
  return (
    (Reflect.getMetadata(PARAMETERS, prototype, method) as
      Map<number, ParameterDeclaration> | undefined) ?? new Map()
  );
}
