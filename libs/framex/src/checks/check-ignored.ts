import { BootError, strayOptions } from '#common';
import type { PluginDefinition, PluginMetadata } from '#core';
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
/** A module's options that protect nothing, and so are only warned of. */
export const SHARING_OPTIONS = { exports: true, global: true } as const;

/** Fails the boot for an option or a decorator that we would ignore, if it may be there to protect something. */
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
    ...units.flatMap(({ name, handlers }) =>
      handlers.flatMap(({ method, declaration: { trigger, stray = [] } }) =>
        (trigger ? [] : stray).map(
          (each) =>
            `${name}.${method} has ${each} Correct it or remove it, since the API could be more open than you mean.`,
        ),
      ),
    ),
  ].filter((problem) => typeof problem === 'string');
  if (problems.length) throw new BootError(problems.join('\n'));
}
