import { strayOptions } from '#common';
import { declareHandler } from './handler-declaration.js';
import type { RequestOptions } from './request-options.js';

const OPTIONS: Record<keyof RequestOptions, true> = {
  methods: true,
  callType: true,
  stream: true,
  rawResponse: true,
  apiPrefix: true,
  version: true,
  tags: true,
  summary: true,
  returns: true,
  timeout: true,
  retries: true,
  cache: true,
};

/**
 * Makes a method an API.
 *
 * @example
 * @OnRequest('/notes/{id}', { methods: ['PUT'] })
 * save(@Arg('id') id: number, @Arg('model') note: Note) {}
 */
export function OnRequest(path: string, options?: RequestOptions): MethodDecorator;
export function OnRequest(options?: RequestOptions): MethodDecorator;
export function OnRequest(
  first?: string | RequestOptions,
  second?: RequestOptions,
): MethodDecorator {
  const [path, options] =
    typeof first === 'string' ? [first, second] : [undefined, first ?? second];
  const cache = typeof options?.cache === 'object' ? options.cache : undefined;
  return declareHandler({
    path,
    options,
    stray: [
      ...strayOptions(options, OPTIONS),
      ...strayOptions(cache, { ttl: true, keyBuilder: true }),
    ],
  });
}
