import { declareHandler } from './handler-declaration.js';
import type { RequestOptions } from './request-options.js';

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
  return declareHandler(
    typeof first === 'string' ? { path: first, options: second } : { options: first ?? second },
  );
}
