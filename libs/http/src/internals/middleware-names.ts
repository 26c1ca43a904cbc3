// Express middleware says what it is by its function's name alone.
import bodyParser from 'body-parser';
import type { RequestHandler } from 'express';
import { assume } from '#config';

export function isCors(middleware: unknown): middleware is RequestHandler {
  return typeof middleware === 'function' && middleware.name === 'corsMiddleware';
}

export function isBodyParser(middleware: unknown): boolean {
  return (
    typeof middleware === 'function' && /^(json|urlencoded|raw|text)Parser$/.test(middleware.name)
  );
}

export function checkMiddlewareNames(): void {
  const parsers = [bodyParser.json(), bodyParser.urlencoded(), bodyParser.raw(), bodyParser.text()];
  assume(parsers.every(isBodyParser), 'body-parser', 'its parsers are named like jsonParser');
}
