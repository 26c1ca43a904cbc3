import { Call } from '#core';
import { callerFile } from '#loader';
import {
  type AnyFunction,
  type Declaration,
  DECLARATIONS,
  declarationsOf,
  declare,
  type RemoteOptions,
} from './declaration.js';
import type { Task } from './task.js';
import { runHere } from './run-here.js';
import { ThreadPool } from './thread-pool.js';

type Remotely<F> = F extends (...args: infer Args) => infer Result
  ? (...args: Args) => Promise<Awaited<Result>>
  : never;

export type RemoteFunction<F extends (...args: never[]) => unknown> = F & {
  readonly remote: Remotely<F>;
};

export type RemoteMethods<Target> = {
  readonly [
    Key in keyof Target as Target[Key] extends (...args: never[]) => unknown ? Key : never
  ]: Remotely<Target[Key]>;
};

/** For code that runs outside any app, such as a unit test or a script. */
let sparePool: ThreadPool | undefined;

function run(task: Task): Promise<unknown> {
  const current = Call.current();
  const call = current?.ended === false ? current : undefined;
  if (current?.host.tasks) return current.host.tasks.run(task, call);
  return runHere(task, (sparePool ??= new ThreadPool()), call);
}

/**
 * Lets a function run off the main thread. Export it from a file that is not the entry file.
 *
 * @example
 * export const double = remote((x: number) => x * 2);
 * double(2); // in place
 * await double.remote(2); // on a thread
 */
export function remote<F extends (...args: never[]) => unknown>(
  body: F,
  options: RemoteOptions = {},
): RemoteFunction<F> {
  const declaration = declare(
    callerFile(remote),
    body.name || 'A function of remote()',
    body,
    options,
  );
  const inPlace = (...args: never[]): unknown => body(...args);
  return Object.assign(inPlace, {
    [DECLARATIONS]: [declaration],
    remote: (...args: unknown[]) => run({ declaration, args }),
  }) as unknown as RemoteFunction<F>;
}

/**
 * Lets an instance or static method of an exported class run off the main thread.
 *
 * @example
 * export class Sums { @Remote() total(values: number[]) { return values.reduce((a, b) => a + b); } }
 * await remoteOf(new Sums()).total([1, 2]);
 */
export function Remote(options: RemoteOptions = {}): MethodDecorator {
  const file = callerFile(Remote);
  return (target, key, { value }) => {
    const isStatic = typeof target === 'function';
    const type = isStatic ? target : target.constructor;
    const declaration = declare(
      file,
      `${type.name}.${String(key)}`,
      value as AnyFunction,
      options,
      { type, isStatic },
    );
    Object.defineProperty(type, DECLARATIONS, {
      value: [...declarationsOf(type), declaration],
      configurable: true,
    });
    Reflect.defineMetadata(DECLARATIONS, declaration, target, key);
  };
}

/** An object's or a class's `@Remote()` methods, each running elsewhere and giving a promise. */
export function remoteOf<Target extends object>(target: Target): RemoteMethods<Target> {
  return new Proxy({} as RemoteMethods<Target>, {
    get(_, key) {
      if (typeof Reflect.get(target, key) !== 'function') return undefined;
      return (...args: unknown[]) => {
        const type = typeof target === 'function' ? target : target.constructor;
        let holder = target;
        while (!Object.hasOwn(holder, key) && !Reflect.hasOwnMetadata(DECLARATIONS, holder, key))
          holder = Object.getPrototypeOf(holder) as Target;
        const declaration = Reflect.getOwnMetadata(DECLARATIONS, holder, key) as
          Declaration | undefined;
        return declaration
          ? run({ declaration, args, target })
          : Promise.reject(
              new TypeError(
                `${type.name}.${String(key)} cannot run remotely. Mark it with @Remote().`,
              ),
            );
      };
    },
  });
}
