import { isRecord, strayOptions } from '#common';
import { Call } from '../call/call.js';
import type { HookInput } from '../call/hook-chain.js';
import type { HookKind } from '../registry/trigger.js';
import { declareHandler, type Method } from './handler-declaration.js';

export interface HookOptions {
  /** Higher runs first. Default: 0. */
  priority?: number;
}

const INVOKE: Record<HookKind, (method: Method, input: Required<HookInput>) => unknown> = {
  async before(method, { call }) {
    await method(call);
    return isRecord(call.args) ? call.args : {};
  },
  async after(method, { call, next }) {
    const result = await next({});
    const replaced = await method(call, result);
    return replaced === undefined ? result : replaced;
  },
  around: (method, { call, next }) => method(call, () => next(call.args)),
  replace: (method, { call }) => method(call),
};

/**
 * Runs a method on each call of the APIs that match `target`, a name in which `*` is any text.
 * The method gets `(call)` for `before` and `replace`, `(call, result)` for `after`, and
 * `(call, next)` for `around`.
 *
 * @example
 * @OnHook('before', '/api/v1/orders')
 * refuseLargeOrders(call: HookCall) {}
 */
export function OnHook(kind: HookKind, target: string, options: HookOptions = {}): MethodDecorator {
  if (!Object.hasOwn(INVOKE, kind))
    throw new TypeError(`"${kind}" is no kind of hook. Use before, after, around or replace.`);
  return declareHandler({
    trigger: { on: 'hook', kind, target, priority: options.priority ?? 0 },
    stray: strayOptions(options, { priority: true }),
    invoke(method, input) {
      const call = Call.current();
      // Made when it is read, and not enumerable: a hook that logs its call must not log the user.
      Object.defineProperty(input.call, 'user', { get: () => call?.user, configurable: true });
      return INVOKE[kind](method, input as Required<HookInput>);
    },
  });
}
