// These packages make a new function for each use, and put no mark on it. A user's function may have
// the same name, so it must also have the line of source that theirs has had in every version.
import bodyParser from 'body-parser';
import type { RequestHandler } from 'express';
import { assume } from '#common';

function isLike(middleware: unknown, name: RegExp, source: string): boolean {
  return (
    typeof middleware === 'function' &&
    name.test(middleware.name) &&
    String(middleware).includes(source)
  );
}

export function isCors(middleware: unknown): middleware is RequestHandler {
  return isLike(middleware, /^corsMiddleware$/, 'optionsCallback(req, function');
}

export function isBodyParser(middleware: unknown): middleware is RequestHandler {
  return isLike(middleware, /^(json|urlencoded|raw|text)Parser$/, 'read(req, res, next, ');
}

export function checkKnownMiddleware(): void {
  const parsers = [bodyParser.json(), bodyParser.urlencoded(), bodyParser.raw(), bodyParser.text()];
  assume(parsers.every(isBodyParser), 'body-parser', 'its parsers are known by their source');
}
