import { isDeepStrictEqual } from 'node:util';
import { isRecord } from '#common';
import { foldKey } from '#config';
import { partOf, PATCHES, toPlainInput } from '#schema';
import type { Api } from '../registry/api.js';
import { type Args, matchesApi, namesOf } from '../registry/api-description.js';
import type { ApiRegistry } from '../registry/api-registry.js';
import type { HookKind } from '../registry/trigger.js';
import type { Call } from './call.js';
import type { Passage } from './carriers.js';

/** What a hook is told of the call that it sees. */
export interface HookCall {
  /** The API's path, or for a function its name. */
  readonly api: string;
  /** The validated arguments. A hook may change them; they are then validated again. */
  args: Record<string, unknown>;
  /** A JSON copy of the call's user, if it has one. */
  readonly user?: unknown;
}

/** What a hook's API takes. `next` runs the rest of the chain, or gives an `after` hook the result. */
export interface HookInput extends Args {
  call: HookCall;
  next?: (args: Args) => Promise<unknown>;
}

interface Hook {
  readonly api: Api;
  readonly kind: HookKind;
  readonly target: string;
  readonly priority: number;
}

/** What hooks made of a plain copy, with the bound value itself wherever they left it alone. */
function patch(bound: unknown, copy: unknown, changed: unknown): unknown {
  if (isDeepStrictEqual(copy, changed)) return bound;
  const items = bound instanceof Set ? [...(bound as Set<unknown>)] : bound;
  if (Array.isArray(changed)) {
    // An item that has only moved is still the one that was bound.
    const places = new Map(
      (Array.isArray(copy) ? copy : []).map((item, index) => [JSON.stringify(item), index]),
    );
    return changed.map((item, index) => {
      const from = isDeepStrictEqual(partOf(copy, index), item)
        ? index
        : (places.get(JSON.stringify(toPlainInput(item, 'hooks'))) ?? index);
      return patch(partOf(items, from), partOf(copy, from), item);
    });
  }
  if (!isRecord(changed)) return changed;
  const entries = Object.entries(changed).map(([key, item]) => [
    key,
    patch(partOf(bound, key), partOf(copy, key), item),
  ]);
  return Object.defineProperty(Object.fromEntries(entries), PATCHES, { value: bound });
}

/** Runs the hooks that match an API. A hook is an API too, so it may live in another process. */
export class HookChain {
  private readonly view: () => { all: Hook[]; byApi: Map<Api, Hook[] | undefined> };

  constructor(
    private readonly registry: ApiRegistry,
    private readonly dispatch: (hook: Api, input: HookInput, parent: Call) => unknown,
    /** For a hook that runs apart from the call: the way back, so that its `next` goes on in the call's own stores. */
    private readonly wayBack: (hook: Api, call: Call) => Passage | undefined,
    priorities: Record<string, number>,
  ) {
    const chosen = new Map(
      Object.entries(priorities).map(([name, priority]) => [foldKey(name), priority]),
    );
    this.view = registry.view((index) => ({
      byApi: new Map(),
      all: index
        .triggeredBy('hook')
        .map(({ api, trigger }) => ({
          ...trigger,
          api,
          priority: chosen.get(foldKey(api.description.handlerName ?? '')) ?? trigger.priority,
        }))
        .sort(
          (a, b) =>
            b.priority - a.priority || a.api.description.id.localeCompare(b.api.description.id),
        ),
    }));
  }

  /** Hooks run where the API does, so a call that leaves for a replica has none here. */
  of(api: Api): Hook[] | undefined {
    const { all, byApi } = this.view();
    if (!all.length || api.origin === 'cluster') return undefined;
    if (!byApi.has(api)) {
      const matching = all.filter(({ target }) => matchesApi(target, api.description));
      byApi.set(api, matching.length ? matching : undefined);
    }
    return byApi.get(api);
  }

  async run(
    matching: Hook[],
    api: Api,
    bound: Args,
    call: Call,
    handle: (args: Args) => unknown,
  ): Promise<unknown> {
    const applies = (hook: Hook): boolean =>
      this.registry.disabledOwner(hook.api) === undefined &&
      !call.places.isInside({ kind: 'hook', name: hook.api.description.id });
    const hooks = matching.filter(applies);
    const name = namesOf(api.description)[0] ?? api.description.id;
    const wrappers = hooks.filter(({ kind }) => kind === 'before' || kind === 'around');
    const replacement = hooks.find(({ kind }) => kind === 'replace');
    // Hooks get plain copies, in this process as in another.
    const original = toPlainInput(bound, 'hooks') as Args;
    let latest = original;

    const invoke = (hook: Hook, args: Args, next?: HookInput['next']): unknown =>
      this.dispatch(
        hook.api,
        { call: { api: name, args: toPlainInput(args, 'hooks') as Args }, next },
        call,
      );

    const proceed = async (position: number, args: Args): Promise<unknown> => {
      latest = args;
      if (call.reason) throw call.reason;
      const hook = wrappers[position];
      if (hook?.kind === 'before') return proceed(position + 1, (await invoke(hook, args)) as Args);
      if (hook) {
        const back = this.wayBack(hook.api, call);
        return invoke(hook, args, async (given) => {
          const rest = (): Promise<unknown> =>
            call.race(call.run(() => proceed(position + 1, given)));
          return back ? back(rest) : rest();
        });
      }
      if (replacement) return invoke(replacement, args);
      const patched = patch(bound, original, args) as Args;
      return handle(patched === bound ? bound : await api.bind(patched, 'hooks'));
    };

    let result = await proceed(0, original);
    // A plugin may have been replaced meanwhile, by a version with other hooks.
    const isStale = hooks.some((hook) => !this.registry.index.byId.has(hook.api.description.id));
    const current = isStale ? (this.of(api) ?? []).filter(applies) : hooks;
    for (const hook of current.filter(({ kind }) => kind === 'after')) {
      const given = result;
      result = await invoke(hook, latest, () => Promise.resolve(given));
    }
    return result;
  }
}
