import type { ApiDescription, Origin } from '../registry/api-description.js';
import { traitsOf } from '../registry/trigger.js';

/** Something that a chain of calls can be inside. */
export interface Enclosure {
  readonly kind: 'plugin' | 'unit' | 'hook';
  /** For a hook, its id. */
  readonly name: string;
}

/** As much of a call as its places depend on. */
interface PlacedCall {
  readonly ended: boolean;
  readonly parent?: { readonly places: Places };
  readonly api?: { readonly description: ApiDescription; readonly origin: Origin };
}

/** How the cluster's protocol spells it. Keys are compared, and never taken apart. */
export function enclosureKey({ kind, name }: Enclosure): string {
  return kind === 'plugin' ? `plugin:${name}` : name;
}

/**
 * Where a call and its waiting callers are. Such a chain neither waits for a place that it has
 * already, nor runs a hook inside itself, and a plugin that drains still takes its calls.
 */
export class Places {
  /** Waiting for a place. */
  isQueued = false;
  /** The unit whose place it has. */
  unit?: string;
  /** At a root: the keys of what its callers in another process are inside. */
  ofCallers?: readonly string[];
  /** For a listener: those of the call that subscribed, whose units it is inside too. */
  lender?: Places;

  constructor(private readonly call: PlacedCall) {}

  get keys(): string[] {
    const { ended, parent, api } = this.call;
    if (ended) return [];
    const keys = [...(parent?.places.keys ?? this.ofCallers ?? [])];
    for (const name of [this.unit, ...(this.lender?.units ?? [])])
      if (name) keys.push(enclosureKey({ kind: 'unit', name }));
    // A call on its way to a replica is not inside the plugin yet.
    if (!api || api.origin === 'cluster') return keys;
    const { plugin, id } = api.description;
    keys.push(enclosureKey({ kind: 'plugin', name: plugin }));
    if (traitsOf(api.description).wrapsCalls) keys.push(enclosureKey({ kind: 'hook', name: id }));
    return keys;
  }

  isInside(enclosure: Enclosure): boolean {
    return this.keys.includes(enclosureKey(enclosure));
  }

  private get units(): (string | undefined)[] {
    const { ended, parent } = this.call;
    return ended ? [] : [this.unit, ...(parent?.places.units ?? [])];
  }
}
