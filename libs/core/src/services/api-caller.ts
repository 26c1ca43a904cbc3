import { isThenable, suggest } from '#common';
import { SchemaCatalog, ShapeReader } from '#schema';
import { UserRecord } from '../call/call-user.js';
import type { Dispatcher, DispatchOptions } from '../call/dispatcher.js';
import { forCaller } from '../call/for-caller.js';
import { failure, invalidInput } from '../errors/failure.js';
import { asPluginApiError, type PluginApiError } from '../errors/plugin-api-error.js';
import type { PluginRuntime } from '../plugin/plugin-runtime.js';
import { type ApiDefinition, type ApiHandler, RunTimeApis } from '../plugin/run-time-apis.js';
import type { Api } from '../registry/api.js';
import { type Args, matchesApi, namesOf } from '../registry/api-description.js';
import type { ApiRegistry } from '../registry/api-registry.js';
import type { CallOptions, CallOutcome } from './plugin-api.service.js';

const HOST = 'app';

/** `PluginApiService` for one plugin or, with none, for the rest of the app. */
export class ApiCaller {
  private readonly resolved: () => Map<string, Api>;
  private hostApis?: RunTimeApis;

  constructor(
    private readonly registry: ApiRegistry,
    private readonly dispatcher: Dispatcher,
    private readonly plugin?: PluginRuntime,
  ) {
    this.resolved = registry.view(() => new Map());
  }

  async callPluginApi(name: string, input: object = {}, options?: CallOptions): Promise<unknown> {
    try {
      const api = this.resolved().get(name) ?? this.resolve(name);
      if (typeof input !== 'object' || (input as unknown) === null || Array.isArray(input)) {
        throw invalidInput([
          {
            type: 'dict_type',
            loc: ['args'],
            msg: 'Input should be an object of arguments by name',
          },
        ]);
      }
      // Most calls are synchronous throughout, and each `await` costs as much as the rest of one.
      const bound = api.bind(input as Args);
      const result = this.dispatcher.dispatch(
        api,
        isThenable(bound) ? await bound : bound,
        options && dispatchOptions(options),
      );
      const copy = forCaller(isThenable(result) ? await result : result, name);
      return isThenable(copy) ? await copy : copy;
    } catch (error) {
      throw asPluginApiError(error, name);
    }
  }

  tryPluginApi(name: string, input?: object, options?: CallOptions): Promise<CallOutcome<unknown>> {
    return this.callPluginApi(name, input, options).then(
      (value) => ({ ok: true, value }),
      (error: PluginApiError) => ({ ok: false, error }),
    );
  }

  register(definition: ApiDefinition, handler: ApiHandler): () => void {
    return (this.plugin?.runTimeApis ?? (this.hostApis ??= this.createHostApis())).register(
      definition,
      handler,
    );
  }

  private createHostApis(): RunTimeApis {
    const describer = { plugin: HOST, shapes: new ShapeReader(), catalog: new SchemaCatalog() };
    const own: RunTimeApis = new RunTimeApis(this.registry, describer, () =>
      this.registry.set({ key: HOST, origin: 'local', owner: 'the app', apis: [...own.apis] }),
    );
    return own;
  }

  private resolve(name: string): Api {
    const { registry, plugin } = this;
    const api = registry.find(name);
    if (plugin && !this.isDeclared(plugin, name, api)) {
      const hint = api
        ? ''
        : suggest(name, [...plugin.description.requires, ...plugin.description.optional]);
      throw failure(
        'API_NOT_DECLARED',
        `Plugin "${plugin.name}" called "${name}" without declaring it.${hint || ' Add it to requiredRemoteApis.'}`,
      );
    }
    if (!api) {
      const suppliers = registry.suppliersOf(name);
      if (plugin ?? suppliers.length)
        throw failure(
          'API_UNAVAILABLE',
          `No ${suppliers.join(' or ') || 'plugin'} offers "${name}" yet`,
        );
      throw failure(
        'API_NOT_FOUND',
        `There is no API named "${name}".${suggest(name, registry.index.byName.keys())}`,
      );
    }
    if (api.description.httpOnly)
      throw failure(
        'API_NOT_CALLABLE',
        `"${name}" works over HTTP only: ${api.description.httpOnly}.`,
      );
    this.resolved().set(name, api);
    return api;
  }

  private isDeclared(
    { description, definition }: PluginRuntime,
    name: string,
    api: Api | undefined,
  ): boolean {
    const names = api ? [name, ...namesOf(api.description)] : [name];
    if (
      [...description.requires, ...description.optional].some((declared) =>
        names.includes(declared),
      )
    )
      return true;
    const triggers = definition.units.flatMap(({ handlers }) =>
      handlers.map((handler) => handler.description.trigger),
    );
    return triggers.some(
      (trigger) =>
        trigger?.on === 'hook' &&
        (api ? matchesApi(trigger.target, api.description) : trigger.target === name),
    );
  }
}

function dispatchOptions({ timeout, signal, headers, user: given }: CallOptions): DispatchOptions {
  if (given === undefined) return { timeout, signal, headers };
  const user = UserRecord.of(given) ?? null;
  user?.read(); // Fixes it as it is now, and fails here if it cannot travel.
  return { timeout, signal, headers, user };
}
