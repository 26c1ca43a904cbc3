import { Inject, Injectable } from '@nestjs/common';
import { isThenable } from '#common';
import { Settings } from '#config';
import { failure } from '../errors/failure.js';
import { type Role, ROLE } from '../ports/role.js';
import type { Api } from '../registry/api.js';
import type { Args } from '../registry/api-description.js';
import { ApiRegistry } from '../registry/api-registry.js';
import { traitsOf } from '../registry/trigger.js';
import { CallStream } from '../stream/call-stream.js';
import { Call, type CallHost, type TaskRunner } from './call.js';
import type { CancellationOptions } from './cancellation.js';
import { Carriers } from './carriers.js';
import { HookChain } from './hook-chain.js';
import type { HttpFields } from './http-fields.js';
import { Identity } from './identity.js';
import { homeOf, Isolation } from './isolation.js';
import type { UserRecord } from './user-record.js';

export interface DispatchOptions extends CancellationOptions {
  readonly http?: HttpFields;
  /** Defaults to the current call. */
  parent?: Call;
  /** The parent is a root that was made for this call. */
  readonly isServed?: boolean;
  /** The plugin that makes the call, for one that has no parent. */
  readonly caller?: string;
  /** In place of the parent's. `null` is nobody. */
  user?: UserRecord | null;
  /** Takes the result within the call, so that reading a file keeps to its deadline, and a failure is the call's. */
  take?: (result: unknown, call: Call) => unknown;
  /** Runs below the hooks in place of the handler, which it may call. The cache uses it. */
  intercept?: (args: Args, handle: () => unknown, isHooked: boolean) => unknown;
}

/** Sees every call that this process runs, as it starts. */
export type CallObserver = (call: Call, api: Api) => void;

/** The one path from bound arguments to a handler: deadline, hooks, limit. */
@Injectable()
export class Dispatcher implements CallHost {
  readonly observers: CallObserver[] = [];
  readonly carriers = new Carriers();
  tasks?: TaskRunner;
  private readonly hooks: HookChain;
  private readonly isolation?: Isolation;

  constructor(
    private readonly registry: ApiRegistry,
    { values }: Settings,
    @Inject(ROLE) role: Role,
  ) {
    if (values.server.isolateCalls && role.mode === 'local')
      this.isolation = new Isolation(values, this.carriers);
    this.hooks = new HookChain(
      registry,
      (hook, args, parent) => this.dispatch(hook, args, { parent }),
      (hook, call) =>
        hook.origin === 'cluster' || this.isolation?.separates(call.home, hook)
          ? this.carriers.passageToHere(this.carriers.read())
          : undefined,
      values.hookPriorities,
    );
  }

  /** Returns the result, a promise of it, or for a stream its lazy events. */
  dispatch(api: Api, args: Args, options: DispatchOptions = {}): unknown {
    const parent = options.parent ?? Call.current();
    const isolation =
      this.isolation?.separates(parent ? parent.home : options.caller, api) && this.isolation;
    const enter = (call: Call): unknown =>
      isolation
        ? isolation.run(call, () => this.enter(api, args, call, options))
        : this.enter(api, args, call, options);
    if (api.description.stream) return new CallStream(() => this.open(api, parent, options), enter);
    const call = this.open(api, parent, options);
    return call.settle(() => {
      const result = enter(call);
      const { take } = options;
      if (!take) return result;
      return isThenable(result) ? result.then((value) => take(value, call)) : take(result, call);
    });
  }

  /** Gives work that has no arguments to bind, such as a relayed request, the same limits. */
  async run(api: Api, parent: Call, work: (call: Call) => Promise<void>): Promise<void> {
    const call = this.open(api, parent, { isServed: true });
    await call.settle(() => {
      this.check(api, call);
      return api.unit ? api.unit.admit(call, () => work(call), false) : work(call);
    });
  }

  /** Counts a request that has failed on its way to an API, as in a guard, as a call that failed. */
  fail(api: Api, parent: Call, error: unknown): void {
    this.open(api, parent, {}).end(error);
  }

  /** Throws if the API's plugin takes no calls. One that is draining still takes its own. */
  check(api: Api, call?: Call): void {
    call?.throwIfAborted();
    const disabled = this.registry.disabledOwner(api);
    const refusal = api.unit?.refusal;
    if (disabled === undefined && !refusal) return;
    if (call?.parent?.places.isInside({ kind: 'plugin', name: api.description.plugin })) return;
    throw disabled === undefined && refusal
      ? refusal()
      : failure('PLUGIN_DISABLED', `Plugin "${disabled}" is disabled`);
  }

  private open(api: Api, parent: Call | undefined, options: DispatchOptions): Call {
    const call = Call.of(api, this, parent);
    const timeout =
      options.timeout === undefined
        ? api.timeout
        : Math.min(options.timeout, api.timeout ?? Infinity);
    if (timeout !== undefined || options.signal || api.description.stream)
      call.limit({ timeout, signal: options.signal });
    if (options.user !== undefined) call.identity = Identity.of(options.user ?? undefined);
    if (options.isServed) parent?.serve(call);
    call.http = options.http;
    if (this.isolation) call.home = homeOf(api) ?? parent?.home ?? options.caller;
    api.unit?.enter(call);
    for (const observe of this.observers) observe(call, api);
    return call;
  }

  private enter(api: Api, args: Args, call: Call, { intercept }: DispatchOptions): unknown {
    this.check(api, call);
    const hooks = this.hooks.of(api);
    if (!hooks && !intercept) return this.handle(api, args, call);

    let running: unknown;
    const run = (given: Args): unknown => {
      running = this.handle(api, given, call);
      if (hooks && isThenable(running)) call.onEnd(() => api.unit?.keepUntil(call, running));
      return running;
    };
    const handle = (given: Args): unknown =>
      intercept ? intercept(given, () => run(given), hooks !== undefined) : run(given);
    const result = hooks ? this.hooks.run(hooks, api, args, call, handle) : handle(args);
    // An abort makes a hook or the cache give up at once. The call lasts as long as its handler, as without them.
    return isThenable(result)
      ? Promise.resolve(result).finally(() => call.reason && Promise.allSettled([running]))
      : result;
  }

  private handle(api: Api, args: Args, call: Call): unknown {
    const { unit, description } = api;
    if (!unit || traitsOf(description).wrapsCalls) return api.handle(args, call);
    return unit.admit(call, () => api.handle(args, call), description.stream, api.lender);
  }
}
