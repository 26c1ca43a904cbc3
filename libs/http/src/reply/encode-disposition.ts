import { isUtf8 } from 'node:buffer';
import type { ServerResponse } from 'node:http';
import { contentDisposition } from '#core';

/** A `Content-Disposition` whose file name is not ASCII, in the form that a header can hold. */
export function encodeDisposition(value: string): string {
  const bytes = Buffer.from(value, 'latin1');
  // UTF-8 that is passed off as Latin-1 is meant to go as it is.
  if (bytes.toString('latin1') === value && isUtf8(bytes)) return value;
  const { create, parse } = contentDisposition();
  const { type, parameters } = parse(value);
  return parameters.filename === undefined ? value : create(parameters.filename, { type });
}

/** The same for `@Header` and `res.set`, at which Node would throw. */
export function encodeDispositionsOf(response: ServerResponse): void {
  const setHeader = response.setHeader.bind(response);
  const encoding: typeof setHeader = (name, value) =>
    setHeader(
      name,
      typeof value === 'string' && /^content-disposition$/i.test(name)
        ? encodeDisposition(value)
        : value,
    );
  response.setHeader = encoding;
}
