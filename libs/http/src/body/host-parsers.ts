import { Injectable } from '@nestjs/common';
import type { NextFunction, Request, RequestHandler, Response } from 'express';
import { exchangeOf } from '../exchange.js';
import { conductOf, parseAgain, type ParserConduct } from '../internals/host-parser.js';
import { bodyKindOf } from './body-kind.js';
import { BodyReader } from './body-reader.js';
import { KeptBody } from './kept-body.js';

const JSON_TYPE = 'application/json';
const FORM_TYPE = 'application/x-www-form-urlencoded';

/** A parser, and the content type under which it takes a body. */
interface Claim {
  readonly parser: RequestHandler;
  readonly type?: string;
  readonly conduct: ParserConduct;
}

/**
 * Lets the app's own body parsers check the body of a plugin's route. FrameX reads that itself, within
 * its own limits, and a parser then gets those bytes, to refuse them if it will.
 */
@Injectable()
export class HostParsers {
  /** A parser that let a request pass, and would have verified its body under another content type. */
  private readonly bypassed = new WeakMap<Request, Claim>();

  constructor(private readonly bodies: BodyReader) {}

  /** What to mount in a parser's place. */
  standInFor(parser: RequestHandler): RequestHandler {
    return namedAs(parser, (request, response, next) => {
      const kept = KeptBody.of(request);
      if (kept) return parseKept(kept, parser, request, response, next, this.bodies);
      this.noteForm(parser, request, response);
      if (!this.bodies.awaits(request)) return parser(request, response, next);
      const claimAs = (type?: string): Claim => ({
        parser,
        type,
        conduct: conductOf(parser, request, response, type),
      });
      const claim = claimAs(request.headers['content-type']);
      if (claim.conduct !== 'ignores') return this.read(claim, request, response, next);
      const other = lookalikesOf(request)
        .map(claimAs)
        .find(({ conduct }) => conduct === 'verifies');
      if (other && !this.bypassed.has(request)) this.bypassed.set(request, other);
      next();
    });
  }

  /** What to mount in place of a parser that Nest adds by itself, whose limit is not the user's. */
  standInForDefault(parser: RequestHandler): RequestHandler {
    return namedAs(parser, (request, response, next) =>
      KeptBody.of(request) ? next() : parser(request, response, next),
    );
  }

  /** Middleware, after the app's parsers: reads a body that none of them has taken. */
  readonly readRest = (request: Request, response: Response, next: NextFunction): void => {
    if (!this.bodies.awaits(request)) return next();
    const claim = this.bypassed.get(request);
    if (claim) this.read(claim, request, response, next);
    else this.bodies.read(request, response, next);
  };

  /** A DTO takes a form too, which must be no way around a parser that verifies JSON. */
  private noteForm(parser: RequestHandler, request: Request, response: Response): void {
    const exchange = exchangeOf(request);
    if (!exchange?.match || !['form', 'multipart'].includes(bodyKindOf(request))) return;
    const verifies = (type?: string): boolean =>
      conductOf(parser, request, response, type) === 'verifies';
    if (this.bodies.awaits(request) && verifies(request.headers['content-type']))
      exchange.isFormVerified = true;
    else if (verifies(JSON_TYPE)) exchange.isFormVerified ??= false;
  }

  private read(claim: Claim, request: Request, response: Response, next: NextFunction): void {
    this.bodies.read(request, response, () => {
      const { rawBody: bytes = Buffer.alloc(0) } = request as { rawBody?: Buffer };
      parseAgain(claim.parser, request, response, { bytes, type: claim.type }, (error) =>
        next(error && refuses(error, claim.conduct, request) ? error : undefined),
      );
    });
  }
}

/** By a parser's name, Nest knows not to add one of its own. */
function namedAs({ name }: RequestHandler, standIn: RequestHandler): RequestHandler {
  return Object.defineProperty(standIn, 'name', { value: name });
}

/** On a body that will be relayed, a parser refuses only through its `verify`. */
function parseKept(
  kept: KeptBody,
  parser: RequestHandler,
  request: Request,
  response: Response,
  next: NextFunction,
  bodies: BodyReader,
): void {
  const conduct = conductOf(parser, request, response, request.headers['content-type']);
  if (conduct === 'ignores' || (kept.isUnparsed && conduct === 'parses')) return next();
  if (conduct === 'parses' && bodies.awaits(request)) return bodies.read(request, response, next);
  kept.parse(
    (done) => void parser(request, response, done),
    (error) => {
      // A raw parser looks like one that verifies.
      const isRaw = parser.name === 'rawParser';
      const failed = (error as { type?: string } | undefined)?.type === 'entity.verify.failed';
      if (!error || failed || (conduct === 'verifies' && !isRaw)) return next(error);
      kept.leaveUnparsed(error);
      next();
    },
  );
}

/**
 * FrameX reads more types than Nest's parsers do, such as `application/x+json`. A controller would get no
 * such body, so an API must not get one that would have been verified under its usual type.
 */
function lookalikesOf(request: Request): string[] {
  if (request.is([JSON_TYPE, FORM_TYPE])) return [];
  const kind = bodyKindOf(request);
  if (kind === 'json') return [JSON_TYPE];
  return kind === 'form' ? [FORM_TYPE] : [JSON_TYPE, FORM_TYPE, 'text/plain'];
}

function refuses(error: unknown, conduct: ParserConduct, request: Request): boolean {
  // FrameX has parsed the body, so this is a `reviver` that threw, or strict mode at a bare value.
  if ((error as { type?: string }).type === 'entity.parse.failed')
    return typeof request.body === 'object' && request.body !== null;
  // The parser's limit and charsets give way to FrameX's, unless that would let a body past `verify`.
  return conduct === 'verifies';
}
