import { isThenable, suggest } from '#common';
import { SchemaCatalog, ShapeReader } from '#schema';
import { UserRecord } from '../call/user-record.js';
import type { Dispatcher, DispatchOptions } from '../call/dispatcher.js';
import { forCaller, withEventsCopied } from '../call/for-caller.js';
import { failure, notArguments } from '../errors/failure.js';
import { asPluginApiError, PluginApiError } from '../errors/plugin-api-error.js';
import { APP } from '../plugin/app-wide-part.js';
import type { PluginRuntime } from '../plugin/plugin-runtime.js';
import { type ApiDefinition, type ApiHandler, RunTimeApis } from '../plugin/run-time-apis.js';
import type { Api } from '../registry/api.js';
import { type Args, matchesApi, namesOf } from '../registry/api-description.js';
import type { ApiRegistry } from '../registry/api-registry.js';
import { hookTargetsOf } from '../registry/trigger.js';
import type { CallOptions, CallOutcome } from './plugin-api.service.js';

/** `PluginApiService` for one plugin or, with none, for the rest of the app. */
export class ApiCaller {
  private readonly resolved: () => Map<string, Api>;
  private readonly byName: DispatchOptions;
  private hostApis?: RunTimeApis;

  constructor(
    private readonly registry: ApiRegistry,
    private readonly dispatcher: Dispatcher,
    private readonly plugin?: PluginRuntime,
  ) {
    this.resolved = registry.view(() => new Map());
    this.byName = { take: forCaller, caller: plugin?.definition.describer.plugin };
  }

  async callPluginApi(name: string, input: object = {}, options?: CallOptions): Promise<unknown> {
    if (options) checkOptions(name, options);
    try {
      const api = this.resolved().get(name) ?? this.resolve(name);
      if (typeof input !== 'object' || (input as unknown) === null || Array.isArray(input))
        throw notArguments();
      // Most calls are synchronous throughout, and each `await` costs as much as the rest of one.
      const bound = api.bind(input as Args);
      const result = this.dispatcher.dispatch(
        api,
        isThenable(bound) ? await bound : bound,
        options ? { ...this.byName, ...dispatchOptions(options) } : this.byName,
      );
      return withEventsCopied(isThenable(result) ? await result : result, name);
    } catch (error) {
      throw asPluginApiError(error, name);
    }
  }

  tryPluginApi(name: string, input?: object, options?: CallOptions): Promise<CallOutcome<unknown>> {
    return this.callPluginApi(name, input, options).then(
      (value) => ({ ok: true, value }),
      (error: unknown) => {
        if (error instanceof PluginApiError) return { ok: false, error };
        throw error;
      },
    );
  }

  register(definition: ApiDefinition, handler: ApiHandler): () => void {
    return (this.plugin?.runTimeApis ?? (this.hostApis ??= this.createHostApis())).register(
      definition,
      handler,
    );
  }

  private createHostApis(): RunTimeApis {
    const describer = { plugin: APP, shapes: new ShapeReader(), catalog: new SchemaCatalog() };
    const own: RunTimeApis = new RunTimeApis(this.registry, describer, () =>
      this.registry.set({ key: APP, origin: 'local', owner: 'the app', apis: [...own.apis] }),
    );
    return own;
  }

  /** The API that a name calls. Throws if there is none that this caller may call. */
  resolve(name: string): Api {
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
    return hookTargetsOf(definition.units.flatMap(({ handlers }) => handlers)).some((target) =>
      api ? matchesApi(target, api.description) : target === name,
    );
  }
}

/** `null` counts as left out, except for `user`, where it is nobody. */
function dispatchOptions({ timeout, signal, headers, user: given }: CallOptions): DispatchOptions {
  const user = given === undefined ? undefined : (UserRecord.of(given) ?? null);
  user?.read(); // Fixes it as it is now, and fails here if it cannot travel.
  const http = headers ? { headers } : undefined;
  return { timeout: timeout ?? undefined, signal, http, user };
}

/** These are mistakes in the caller's code, and no failure of the API. */
function checkOptions(name: string, { timeout, signal }: CallOptions): void {
  if (Number.isNaN(Number(timeout ?? 0)))
    throw new TypeError(`The timeout of a call to "${name}" must be a number of seconds.`);
  if (signal && typeof signal.addEventListener !== 'function')
    throw new TypeError(`The signal of a call to "${name}" must be an AbortSignal.`);
}
