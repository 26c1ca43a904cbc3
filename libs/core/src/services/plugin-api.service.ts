import type { PluginApiError } from '../errors/plugin-api-error.js';
import type { ApiDefinition, ApiHandler } from '../plugin/run-time-apis.js';

/** `framex types` adds `{ args, result }` here for each API. While it is empty, any call compiles. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- users' declarations merge into it
export interface PluginApis {}

type Typed = [keyof PluginApis] extends [never] ? false : true;

export type ApiName = Typed extends true ? Extract<keyof PluginApis, string> : string;

export type ApiArguments<Name> = Name extends keyof PluginApis
  ? PluginApis[Name] extends { args: infer Args }
    ? Args
    : never
  : object;

export type ApiResult<Name> = Name extends keyof PluginApis
  ? PluginApis[Name] extends { result: infer Result }
    ? Result
    : never
  : unknown;

export interface CallOptions {
  /** Seconds until the call fails with 504. It cannot extend the caller's own deadline. */
  timeout?: number;
  signal?: AbortSignal;
  /** For whom the call is made, in place of the current user. `null` is nobody. */
  user?: unknown;
  /** Sent along if the API is an upstream's, such as a key that its operation needs. */
  headers?: Record<string, string>;
}

type CallParameters<Name> = Name extends unknown
  ? Record<never, never> extends ApiArguments<Name>
    ? [args?: ApiArguments<Name>, options?: CallOptions]
    : [args: ApiArguments<Name>, options?: CallOptions]
  : never;

type Chosen<Result, Name> = [Result] extends [never] ? ApiResult<Name> : Result;

export type CallOutcome<Value> =
  | { readonly ok: true; readonly value: Value }
  | { readonly ok: false; readonly error: PluginApiError };

/**
 * Calls APIs by name, wherever they run. In a plugin it calls only what the plugin declared.
 *
 * @example
 * const price = await this.api.callPluginApi<number>('pricing.PricingPlugin.quote', { sku });
 */
export abstract class PluginApiService {
  /** A stream resolves to an `AsyncIterable<StreamEvent>`. A failure is a {@link PluginApiError}. */
  abstract callPluginApi<Result = never, Name extends ApiName = ApiName>(
    name: Name,
    ...rest: CallParameters<Name>
  ): Promise<Chosen<Result, Name>>;

  /** The same call, with the failure returned and not thrown. */
  abstract tryPluginApi<Result = never, Name extends ApiName = ApiName>(
    name: Name,
    ...rest: CallParameters<Name>
  ): Promise<CallOutcome<Chosen<Result, Name>>>;

  /** Adds an API while the service runs. Returns a function that removes it. */
  abstract register<Arguments = Record<string, unknown>>(
    definition: ApiDefinition,
    handler: ApiHandler<Arguments>,
  ): () => void;
}
