import type { HttpAdapterHost } from '@nestjs/core';
import { assume } from '#common';

/** Runs the work once the app has its adapter: a testing module gets it late, and an application context never. */
export function whenAdapterIsSet(host: HttpAdapterHost, work: () => void): void {
  if (host.httpAdapter as unknown) return work();
  // `init$` would tell, but Nest has it only from 11.1.4 on, and RxJS would report an error of the work out of turn.
  const prototype = Object.getPrototypeOf(host) as object;
  assume(
    Object.getOwnPropertyDescriptor(prototype, 'httpAdapter')?.set !== undefined,
    '@nestjs/core',
    'HttpAdapterHost has a setter for httpAdapter',
  );
  Object.defineProperty(host, 'httpAdapter', {
    get: (): unknown => Reflect.get(prototype, 'httpAdapter', host),
    set(adapter: unknown) {
      Reflect.set(prototype, 'httpAdapter', adapter, host);
      if (adapter) work();
    },
  });
}
