import type { Type } from '@nestjs/common';
import { BootError } from '#common';
import { declaredParametersOf } from '../decorators/arg.decorator.js';
import { guardsOf } from '../internals/nest-metadata.js';
import type { ApiDescription } from '../registry/api-description.js';
import { droppedProtection, unstatedFlags, metadataOfHandler } from './handler-metadata.js';

interface Unit {
  readonly type: Type;
  readonly name: string;
  readonly handlers: readonly { method: string; description: ApiDescription }[];
}

/** Fails the boot where a plugin's code looks protected and may not be. It names all such places at once. */
export function checkProtection(units: readonly Unit[], controllers: readonly Type[]): void {
  const problems = [
    ...units.flatMap((unit) => unit.handlers.flatMap(({ method }) => checkMethod(unit, method))),
    ...controllers.flatMap(checkController),
  ];
  if (problems.length) throw new BootError([...new Set(problems)].join('\n'));
}

function checkMethod({ type, name, handlers }: Unit, method: string): string[] {
  const subject = `${name}.${method}`;
  if (!handlers.some((each) => each.method === method && each.description.route)) {
    const idle = guardsOf(metadataOfHandler(type, method));
    return idle.length
      ? [
          `${subject} has ${useGuards(idle)} and no route. Guards run for HTTP alone, so every caller would pass. Remove it, and check the caller in the method or in a hook: ${method}(@CallUser() user)`,
        ]
      : [];
  }

  const problems = unstatedFlags(type, method).map(
    ([key, value]) =>
      `${subject} overrides an API that has the flag ${quoted(key)}, which may open its route or close it. Repeat the flag's decorator on the override, with the value that you mean. To keep it: @SetMetadata(${quoted(key)}, ${JSON.stringify(value)})`,
  );
  const { guards, keys } = droppedProtection(type, method);
  const dropped = [
    ...(guards.length ? [useGuards(guards)] : []),
    ...keys.map((key) => `the decorator that sets ${quoted(key)}`),
  ];
  if (dropped.length)
    problems.push(
      `${subject} has an @OnRequest of its own, so what protects its base class's method does not protect it. Repeat ${dropped.join(' and ')} on the override. If it has other guards in their place, or needs none, add an empty @UseGuards().`,
    );
  return problems;
}

/** A query that filters by a user who is `undefined` may give everyone's rows. */
function checkController({ name, prototype }: Type): string[] {
  return Object.getOwnPropertyNames(prototype)
    .filter((method) =>
      [...declaredParametersOf(prototype as object, method).values()].includes('user'),
    )
    .map(
      (method) =>
        `${name}.${method} has @CallUser(), which gives nothing in a controller, so the method would run for no user. Write @Req() request, and read request.user.`,
    );
}

function useGuards(guards: readonly unknown[]): string {
  const names = guards.map((guard) =>
    typeof guard === 'function' ? guard.name : `new ${(guard as object).constructor.name}(…)`,
  );
  return `@UseGuards(${names.join(', ')})`;
}

function quoted(key: unknown): string {
  return typeof key === 'string' ? `'${key}'` : String(key);
}
