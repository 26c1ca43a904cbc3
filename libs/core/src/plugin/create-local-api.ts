import { isObservable, lastValueFrom } from 'rxjs';
import { isThenable } from '#common';
import {
  asSerializedType,
  type ConstraintSource,
  partOf,
  type SchemaMap,
  serializeWith,
} from '#schema';
import { untypedArguments } from '../binding/arguments.js';
import { createStrayCheck } from '../binding/stray-arguments.js';
import type { Call } from '../call/call.js';
import type { Unit } from '../call/unit.js';
import type { Method } from '../decorators/handler-declaration.js';
import type { HandlerDefinition } from '../definition/define-plugin.js';
import { isArgument, type Parameter } from '../definition/read-parameters.js';
import { holdFile } from '../file/hold-file.js';
import type { Api } from '../registry/api.js';
import type { Args } from '../registry/api-description.js';
import { traitsOf } from '../registry/trigger.js';
import { iterateEvents } from '../stream/iterate-events.js';
import { enforceResult, resultParserOf } from './enforce-result.js';

type Getter = (args: Args, call: Call) => unknown;

export type LocalHandler = Omit<HandlerDefinition, 'method' | 'metadata'>;

/** An API that runs in this process. */
export interface LocalApi extends Api {
  readonly handler: LocalHandler;
}

/** What an API gets from the plugin that it runs in. */
export interface ApiPlace {
  readonly unit?: Unit;
  readonly constraints?: ConstraintSource;
}

export function isLocalApi(api: Api): api is LocalApi {
  return 'handler' in api;
}

export function createLocalApi(
  handler: LocalHandler,
  method: Method,
  schemas: SchemaMap,
  { unit, constraints }: ApiPlace,
): LocalApi {
  const { description, declaration, parameters, bind } = handler;
  const getters = Array.from(parameters, getterOf);
  const { invoke, options } = declaration;

  const run: Getter = invoke
    ? (args, call) =>
        invoke(
          (...given) =>
            method(
              ...Object.assign(
                getters.map((get) => get(args, call)),
                given,
              ),
            ),
          args,
        )
    : (args, call) => method(...getters.map((get) => get(args, call)));

  const yields = options?.rawResponse ? 'raw' : 'chunks';
  const stream: Getter = (args, call) => {
    const source = run(args, call);
    return isThenable(source)
      ? source.then((ready) => iterateEvents(ready, yields))
      : iterateEvents(source, yields);
  };
  // Nobody gets what a listener or a timer returns, so it need not be JSON, and is no file.
  const keep = ['event', 'timer'].includes(description.trigger?.on ?? '')
    ? () => undefined
    : handler.repliesItself
      ? (result: unknown) => result
      : holdFile;
  const conclude = (result: unknown, call: Call): unknown =>
    isObservable(result)
      ? lastValueFrom(result, { defaultValue: undefined }).then((last) => keep(last, call))
      : keep(result, call);
  const single: Getter = (args, call) => {
    const result = run(args, call);
    return isThenable(result)
      ? result.then((value) => conclude(value, call))
      : conclude(result, call);
  };

  const produce = description.stream ? stream : single;
  const { serializeOptions } = handler;
  const parse = resultParserOf(description, options, handler);
  const handle: Getter = serializeOptions
    ? (args, call) => {
        const isLater = call.http?.isSerializedLater;
        if (isLater && !parse) return produce(args, call);
        // The transforms of the options' `type` may read fields that `returns` leaves out.
        const serialize = isLater ? asSerializedType : serializeWith;
        return enforceResult(
          produce(args, call),
          (result) => ({ value: serialize(serializeOptions, result) }),
          description,
        );
      }
    : produce;

  const { trigger, route, args: declared } = description;
  // FrameX itself makes the input of a hook, a listener or a timer.
  const refuseStray =
    !trigger || trigger.on === 'command' ? createStrayCheck(declared, schemas) : undefined;
  const takesPatch = route?.methods.includes('PATCH') === true;

  const timeout = traitsOf(description).wrapsCalls
    ? undefined
    : (options?.timeout ?? unit?.limits.timeout);
  return {
    description,
    origin: 'local',
    schemas,
    unit,
    timeout,
    retries: options?.retries ?? unit?.limits.retries,
    untyped: untypedArguments(handler.parameters.filter(isArgument)),
    handler,
    bind(input, source, method = 'PATCH') {
      if (!source) refuseStray?.(input);
      return bind(input, source, constraints, takesPatch && method === 'PATCH');
    },
    handle: parse ? (args, call) => enforceResult(handle(args, call), parse, description) : handle,
  };
}

function getterOf(parameter: Parameter | undefined, index: number): Getter {
  if (parameter === undefined) return () => undefined;
  if (parameter === 'signal') return (_, call) => call.signal;
  if (parameter === 'user') return (_, call) => call.user;
  if (parameter === 'job') return (_, call) => call.parent?.job;
  if (parameter === 'nest') return (_, call) => call.http?.nestParameters?.[index];
  if ('fields' in parameter) return (args) => (args as Record<symbol, unknown>)[parameter.key];
  return (args) => partOf(args, parameter.name);
}
