import type { Request, RequestHandler } from 'express';
import { conductOf, parseAgain, type ParserConduct } from '../internals/host-parser.js';
import type { BodyReader } from './body-reader.js';

/**
 * Stands in for a body parser that the app has mounted. FrameX reads the body of a plugin's route
 * itself, within its own limits, and the parser then gets those bytes, to refuse them if it will.
 */
export function withHostParser(parser: RequestHandler, bodies: BodyReader): RequestHandler {
  const standIn: RequestHandler = (request, response, next) => {
    if (!bodies.awaits(request)) return parser(request, response, next);
    const conduct = conductOf(parser, request, response);
    if (conduct === 'ignores') return next();
    bodies.read(request, response, () => {
      const { rawBody = Buffer.alloc(0) } = request as { rawBody?: Buffer };
      parseAgain(parser, request, response, rawBody, (error) =>
        next(error && refuses(error, conduct, request) ? error : undefined),
      );
    });
  };
  // By this name, Nest knows not to add a parser of its own.
  return Object.defineProperty(standIn, 'name', { value: parser.name });
}

function refuses(error: unknown, conduct: ParserConduct, request: Request): boolean {
  // FrameX has parsed the body, so this is a `reviver` that threw, or strict mode at a bare value.
  if ((error as { type?: string }).type === 'entity.parse.failed')
    return typeof request.body === 'object' && request.body !== null;
  // The parser's limit and charsets give way to FrameX's, unless that would let a body past `verify`.
  return conduct === 'verifies';
}
