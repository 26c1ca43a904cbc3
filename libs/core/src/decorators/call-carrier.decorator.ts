const CARRIER = 'framex:carrier';

/** Takes a value from the context of a caller to that of a callee in another process. */
export interface CallCarrier<Value = unknown> {
  /** Runs where a call leaves. Gives JSON of at most 16 KB, or `undefined` if there is nothing to carry. */
  read(): Value | undefined;
  /** Runs where a call with a value arrives. Call `next` where the value is in force, and return its result. */
  run(value: Value, next: () => Promise<unknown>): unknown;
}

/**
 * Marks a provider as a carrier. Its value follows calls by name, hooks, streams and events to other replicas.
 *
 * @example
 * @CallCarrier('tenant')
 * export class TenantCarrier implements CallCarrier<string> {
 *   read() { return tenants.getStore(); }
 *   run(tenant: string, next: () => unknown) { return tenants.run(tenant, next); }
 * }
 */
export function CallCarrier(name: string): ClassDecorator {
  return (target) => Reflect.defineMetadata(CARRIER, { name }, target);
}

/** What `@CallCarrier` was given, if the class has it. */
export function carrierOf(type: unknown): { name: unknown } | undefined {
  return typeof type === 'function'
    ? (Reflect.getMetadata(CARRIER, type) as { name: unknown } | undefined)
    : undefined;
}
