import { BootError } from '#common';
import { createBinder } from '../binding/create-binder.js';
import { Call } from '../call/call.js';
import type { ArgOptions } from '../decorators/arg.decorator.js';
import { ApiType, type RequestOptions } from '../decorators/request-options.js';
import { describeApi, type Describer, describeRoute } from '../definition/describe-api.js';
import { checkArguments, readArgument } from '../definition/read-parameters.js';
import type { Api } from '../registry/api.js';
import type { Args } from '../registry/api-description.js';
import { describeClash } from '../registry/api-index.js';
import type { ApiRegistry } from '../registry/api-registry.js';
import { type ApiPlace, createLocalApi, type LocalApi } from './create-local-api.js';

/** An API to add while the service runs. It needs a path, a name or both. */
export interface ApiDefinition extends Omit<RequestOptions, 'callType'> {
  path?: string;
  /** Makes it a function API, called as `<plugin>.<name>`. */
  name?: string;
  /** By name. Each needs a `type`, a `schema`, an `enum` or a `default`. */
  args?: Record<string, ArgOptions>;
}

export type ApiHandler<Arguments = Record<string, unknown>> = (
  args: Arguments,
  call: { readonly signal: AbortSignal; readonly user?: unknown },
) => unknown;

/** The APIs that one owner added with `PluginApiService.register` and `PluginBus.on`. */
export class RunTimeApis {
  readonly apis = new Set<Api>();

  constructor(
    private readonly registry: ApiRegistry,
    private readonly describer: Describer,
    private readonly publish: () => void,
    private readonly place: ApiPlace = {},
  ) {}

  register(definition: ApiDefinition, handler: ApiHandler): () => void {
    const api = this.create(definition, handler);
    const remove = (): void => {
      if (this.apis.delete(api)) this.publish();
    };
    this.apis.add(api);
    this.publish();

    const clash = this.registry.index.clashes.find(
      ({ winner, loser }) =>
        loser.api.origin === 'local' && (winner.api === api || loser.api === api),
    );
    if (!clash) return remove;
    remove();
    throw new BootError(describeClash(clash));
  }

  private create({ path, name, args = {}, ...rest }: ApiDefinition, handler: ApiHandler): LocalApi {
    const { describer } = this;
    if (path === undefined && !name)
      throw new BootError(`An API that "${describer.plugin}" registers needs a path or a name.`);

    const subject = `${describer.plugin}.${name ?? path}`;
    const options = { ...rest, callType: path !== undefined && name ? ApiType.ALL : undefined };
    const route = describeRoute(subject, path, options);
    const context = { subject, path: route?.path, shapes: describer.shapes };
    const parameters = Object.entries(args).map(([key, each]) =>
      readArgument(key, each, undefined, context),
    );
    checkArguments(parameters, context);

    const description = describeApi(describer, { subject, route, options, parameters });
    const invoke = (_: unknown, bound: Args): unknown => handler(bound, Call.current() as Call);
    const local = {
      description,
      declaration: { options, invoke },
      parameters,
      bind: createBinder(parameters),
    };
    return createLocalApi(local, () => undefined, describer.catalog.schemas, this.place);
  }
}
