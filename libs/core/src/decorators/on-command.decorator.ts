import { strayOptions } from '#common';
import { declareHandler } from './handler-declaration.js';
import type { RequestOptions } from './request-options.js';

/**
 * Makes a method the command `framex exec <plugin> <command>`. Its `@Arg`s are the flags.
 *
 * @example
 * @OnCommand('hello', { summary: 'Greets someone' })
 * hello(@Arg('name') name: string) {}
 */
export function OnCommand(
  command: string,
  options: Pick<RequestOptions, 'summary' | 'stream' | 'timeout'> = {},
): MethodDecorator {
  return declareHandler({
    trigger: { on: 'command', command },
    options,
    stray: strayOptions(options, { summary: true, stream: true, timeout: true }),
    id: (plugin) => `command:${plugin} ${command}`,
  });
}
