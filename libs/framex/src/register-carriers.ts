import type { ModulesContainer } from '@nestjs/core';
import { BootError } from '#common';
import { type CallCarrier, carrierOf, type RuntimeHost } from '#core';
import { checkCarriers } from './checks/check-carriers.js';

/** Gives the dispatcher each provider of the app that has `@CallCarrier`. */
export function registerCarriers(modules: ModulesContainer, host: RuntimeHost): void {
  const {
    dispatcher: { carriers },
    role,
  } = host;
  const found: CallCarrier[] = [];
  const seen = new Set<unknown>();
  const owners = new Map<string, { name: string }>();
  for (const wrapper of [...modules.values()].flatMap(({ providers }) => [...providers.values()])) {
    const carrier = wrapper.instance as Partial<CallCarrier> | undefined;
    const type = carrier?.constructor;
    const declared = carrierOf(type);
    if (!declared || !type || seen.has(carrier)) continue;
    seen.add(carrier);
    const { name } = declared;
    const refuse = (problem: string): BootError =>
      new BootError(`The carrier ${type.name} ${problem}`);
    if (typeof name !== 'string' || !/^\w[\w.-]*$/.test(name))
      throw refuse(
        `needs a name made of letters, digits, ".", "-" and "_", as in @CallCarrier('tenant').`,
      );
    // A constructor may assign them.
    if (!role.previews && (typeof carrier.read !== 'function' || typeof carrier.run !== 'function'))
      throw refuse('needs the methods read() and run(value, next).');
    if (wrapper.isTransient || !wrapper.isDependencyTreeStatic())
      throw refuse(
        'is request-scoped or transient, or injects what is request-scoped, but one instance serves every call. Keep the value in an AsyncLocalStorage.',
      );
    const owner = owners.get(name) ?? type;
    if (owner !== type) throw refuse(`is named "${name}", and so is ${owner.name}. Rename one.`);
    owners.set(name, type);
    carriers.add(name, carrier as CallCarrier);
    found.push(carrier as CallCarrier);
  }
  checkCarriers(found, modules, host);
}
