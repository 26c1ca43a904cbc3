export type HookKind = 'before' | 'after' | 'around' | 'replace';

/** A route of one of a plugin's own controllers. */
export interface ControllerRoute {
  /** Or `ALL`. */
  readonly method: string;
  /** In Express's syntax, with the app's prefix and version. */
  readonly path: string;
  /** How many routes of the app's own controllers Express tries first. */
  readonly after: number;
  /** Its place among the plugins' routes of its own process. */
  readonly position?: number;
}

/** What runs a handler that is not a public API. */
export type Trigger =
  | {
      readonly on: 'hook';
      readonly kind: HookKind;
      readonly target: string;
      readonly priority: number;
    }
  | {
      readonly on: 'event';
      readonly topic: string;
      /** It was added while the service ran, belongs to one process, and may go at any time. */
      readonly isTemporary?: boolean;
      /** Each event becomes a job, with these options. */
      readonly durable?: { readonly attempts?: number; readonly backoff?: number };
    }
  | {
      readonly on: 'timer';
      readonly every?: number;
      readonly cron?: string;
      readonly timeZone?: string;
    }
  | { readonly on: 'command'; readonly command: string }
  /** A request for a plugin's own controllers or files. */
  | { readonly on: 'mount'; readonly routes?: readonly ControllerRoute[] }
  | {
      readonly on: 'framework';
      /** It is a proxy function that other services may call. */
      readonly isServedFunction?: boolean;
    };

/** What a kind of trigger means to the code that all calls share. */
export interface Traits {
  /**
   * It runs around another call and in that call's time. So it has no timeout, takes no place that it
   * could wait for, and does not run inside itself.
   */
  readonly wrapsCalls: boolean;
  /** Metrics, the dashboard and Sentry show it. */
  readonly isObserved: boolean;
  /** It takes messages. Its span says so, and it does not wait for places that streams hold. */
  readonly isConsumer: boolean;
  /** How another process reaches it. With `never`, each process that has it runs it for itself. */
  readonly delivery: 'api' | 'once' | 'hook' | 'event' | 'never';
}

const API: Traits = { wrapsCalls: false, isObserved: true, isConsumer: false, delivery: 'api' };

/** To add a trigger, give it a type above and a row here, and write the feature that fires it. */
const TRAITS: Record<Trigger['on'], Traits> = {
  hook: { ...API, wrapsCalls: true, delivery: 'hook' },
  event: { ...API, isConsumer: true, delivery: 'event' },
  timer: { ...API, delivery: 'never' },
  command: { ...API, delivery: 'once' },
  mount: { ...API, delivery: 'once' },
  framework: { ...API, isObserved: false, delivery: 'once' },
};

export function traitsOf({ trigger }: { readonly trigger?: Trigger }): Traits {
  return trigger ? TRAITS[trigger.on] : API;
}

export function isTemporaryListener({ trigger }: { readonly trigger?: Trigger }): boolean {
  return trigger?.on === 'event' && trigger.isTemporary === true;
}

export function isMount({ description }: { readonly description: { trigger?: Trigger } }): boolean {
  return description.trigger?.on === 'mount';
}

/** A plugin may call what its hooks target, and needs it. */
export function hookTargetsOf(
  handlers: readonly { description: { trigger?: Trigger } }[],
): string[] {
  return handlers.flatMap(({ description: { trigger } }) =>
    trigger?.on === 'hook' ? [trigger.target] : [],
  );
}
