import type { IncomingMessage } from 'node:http';
import { hasBody } from '#openapi';

export function bodyKindOf(
  request: IncomingMessage,
): 'none' | 'json' | 'form' | 'multipart' | 'other' {
  if (!hasBody(request)) return 'none';
  const type = request.headers['content-type'] ?? '';
  if (/^application\/([\w.-]+\+)?json\s*(;|$)/i.test(type)) return 'json';
  if (/^application\/x-www-form-urlencoded/i.test(type)) return 'form';
  return /^multipart\//i.test(type) ? 'multipart' : 'other';
}
