import { validateHeaderName, validateHeaderValue } from 'node:http';
import type { HttpException } from '@nestjs/common';

const HEADERS = new WeakMap<object, Record<string, string>>();

/**
 * Gives an exception headers for its reply. They follow it through hooks, calls by name and replicas.
 *
 * @example
 * throw withHeaders(new HttpException('Slow down', 429), { 'Retry-After': '30' });
 */
export function withHeaders<Exception extends HttpException>(
  exception: Exception,
  headers: Record<string, string>,
): Exception {
  for (const [name, value] of Object.entries(headers)) {
    validateHeaderName(name);
    validateHeaderValue(name, value);
  }
  HEADERS.set(exception, { ...HEADERS.get(exception), ...headers });
  return exception;
}

export function headersOf(exception: object): Record<string, string> | undefined {
  return HEADERS.get(exception);
}
