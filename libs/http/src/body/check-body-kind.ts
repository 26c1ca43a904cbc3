import type { Request } from 'express';
import { invalidInput } from '#core';
import { exchangeOf } from '../exchange.js';
import { bodyKindOf } from './body-kind.js';

/** What the body of a DTO or a schema is. It throws unless that is JSON or a form. */
export function checkBodyKind(request: Request & { rawBody?: Buffer }): 'none' | 'json' | 'form' {
  const kind = bodyKindOf(request);
  if (kind === 'none' || kind === 'json') return kind;
  // An interceptor has read it, as it would on a controller.
  if (kind === 'multipart' && request.body !== undefined && !request.rawBody) return 'form';

  const type = request.headers['content-type']?.split(';')[0];
  const refuse = (wanted: string): never => {
    const msg = `The body must be sent as ${wanted}, but ${type ? `its content type is ${type}` : 'it has no content type'}`;
    throw invalidInput([{ type: 'content_type', loc: ['body'], msg }]);
  };
  if (kind === 'other') refuse('application/json or a form');
  if (exchangeOf(request)?.isFormVerified === false)
    refuse('application/json, which alone the app verifies');
  // `curl -d` calls JSON a form, in which no field would be found.
  if (kind === 'form' && /^\s*[[{]/.test(request.rawBody?.toString('latin1', 0, 100) ?? ''))
    refuse('application/json');
  return 'form';
}
