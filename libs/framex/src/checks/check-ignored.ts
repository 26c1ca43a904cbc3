import type { Type } from '@nestjs/common';
import { BootError, strayOptions } from '#common';
import {
  type ArgOptions,
  declaredParametersOf,
  type PluginDefinition,
  type PluginMetadata,
} from '#core';
import { decoratorsOf } from '../internals/nest-decorators.js';

const OPTIONS: Record<keyof PluginMetadata, true> = {
  name: true,
  version: true,
  description: true,
  author: true,
  url: true,
  requiredRemoteApis: true,
  optionalRemoteApis: true,
  emits: true,
  configClass: true,
  extends: true,
  mount: true,
  staticDir: true,
  staticFallback: true,
  readme: true,
  imports: true,
  providers: true,
  controllers: true,
  file: true,
};
const ARG_OPTIONS: Record<keyof ArgOptions, true> = {
  default: true,
  optional: true,
  type: true,
  schema: true,
  enum: true,
  description: true,
  positional: true,
};
/** A module's options that protect nothing, and so are only warned of. */
export const SHARING_OPTIONS = { exports: true, global: true } as const;

/** Fails the boot for an option or a decorator that we would ignore, if it may be there to protect something or to shape a result. */
export function checkIgnored({ type, metadata, units, wraps }: PluginDefinition): void {
  const subject = `Plugin "${metadata.name}"`;
  const has = decoratorsOf(type);
  const problems = [
    ...strayOptions(metadata, { ...OPTIONS, ...SHARING_OPTIONS }).map(
      (stray) =>
        `${subject} has ${stray} Correct it or remove it, since a guard or a hook in it would not run.`,
    ),
    has.module &&
      !wraps &&
      `${subject} has @Module() too, which does nothing, so a guard or a hook in its lists would not run. Move them: @Plugin({ name, version, imports, providers, controllers })`,
    has.controller &&
      `${subject} has @Controller() too, which does nothing, so its routes would be served outside that path and host. Remove it, and write each whole path in @OnRequest.`,
    ...units.flatMap(({ name, type: unit, handlers }) =>
      handlers.flatMap(({ method, declaration: { stray = [] } }) =>
        [...stray, ...strayOfArguments(unit, method)].map(
          (each) =>
            `${name}.${method} has ${each} Correct it or remove it, since the method would not run as you mean.`,
        ),
      ),
    ),
    ...(metadata.controllers ?? []).flatMap(({ name, prototype }) =>
      Object.getOwnPropertyNames(prototype)
        .filter((method) => declaredParametersOf(prototype as object, method).size)
        .map(
          (method) =>
            `${name}.${method} has @Arg or @CallSignal, which give nothing in a controller. Use Nest's decorators, or inject CurrentCall.`,
        ),
    ),
  ].filter((problem) => typeof problem === 'string');
  if (problems.length) throw new BootError(problems.join('\n'));
}

function strayOfArguments(unit: Type, method: string): string[] {
  return [...declaredParametersOf(unit.prototype as object, method).values()]
    .filter((parameter) => typeof parameter === 'object')
    .flatMap(({ name, options }) =>
      strayOptions(options, ARG_OPTIONS).map((stray) => `an argument "${name}" with ${stray}`),
    );
}
