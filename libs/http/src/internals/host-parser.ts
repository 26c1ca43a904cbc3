// body-parser keeps a parser's options in a closure, so what one would do is learnt by running it.
import type { IncomingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import type { Request, RequestHandler, Response } from 'express';

/** What a parser would do with a request's body. */
export type ParserConduct = 'ignores' | 'parses' | 'verifies';

/** It runs none of the user's `verify`, since the body that it offers never ends. */
export function conductOf(
  parser: RequestHandler,
  request: Request,
  response: Response,
  type: string | undefined,
): ParserConduct {
  const body = new Readable({ read: () => undefined });
  const headers = { 'content-type': type?.split(';')[0], 'content-length': '1' };
  void parser(withBody(request, body, headers), response, () => undefined);
  if (!body.listenerCount('data')) return 'ignores';

  // With a `verify`, a parser keeps the bytes as they are. Otherwise it decodes each chunk as it comes.
  let isDecoded = false;
  const get = (chunk: unknown[], key: string | symbol): unknown => {
    isDecoded ||= key !== 'length';
    return Reflect.get(chunk, key);
  };
  try {
    body.emit('data', new Proxy([], { get }));
  } catch {
    isDecoded = true;
  }
  return isDecoded ? 'parses' : 'verifies';
}

/** Runs a parser on a body that has been read, and leaves `request.body` as it is. */
export function parseAgain(
  parser: RequestHandler,
  request: Request,
  response: Response,
  { bytes, type }: { bytes: Buffer; type?: string },
  done: (error?: unknown) => void,
): void {
  const body = Readable.from([bytes], { objectMode: false });
  const headers = { 'content-type': type, 'content-length': String(bytes.length) };
  void parser(withBody(request, body, headers), response, done);
}

/** The request with another body. What `verify` writes on it, such as `rawBody`, is on the real one. */
function withBody(request: Request, body: Readable, given: IncomingHttpHeaders): Request {
  const headers = { ...request.headers, ...given };
  delete headers['content-encoding'];
  delete headers['transfer-encoding'];
  const own = { headers, complete: true, body: undefined, _body: false, __onFinished: undefined };
  const holderOf = (key: string | symbol): object => (key in body ? body : request);
  return new Proxy(Object.assign(body, own), {
    get: (_, key): unknown => Reflect.get(holderOf(key), key),
    set: (_, key, value) => Reflect.set(holderOf(key), key, value),
    has: (_, key) => key in holderOf(key),
  }) as unknown as Request;
}
