import type { IncomingMessage } from 'node:http';
import { hasBody } from '#openapi';

export function isFormType({ headers }: IncomingMessage): boolean {
  return /^application\/x-www-form-urlencoded/i.test(headers['content-type'] ?? '');
}

export function bodyKindOf(
  request: IncomingMessage,
): 'none' | 'json' | 'form' | 'multipart' | 'other' {
  if (!hasBody(request)) return 'none';
  const type = request.headers['content-type'] ?? '';
  if (/^application\/([\w.-]+\+)?json\s*(;|$)/i.test(type)) return 'json';
  if (isFormType(request)) return 'form';
  return /^multipart\//i.test(type) ? 'multipart' : 'other';
}
