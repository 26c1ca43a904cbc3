import type { IncomingMessage } from 'node:http';

export function bodyKindOf({
  headers,
}: IncomingMessage): 'none' | 'json' | 'form' | 'multipart' | 'other' {
  if (headers['transfer-encoding'] === undefined && !Number(headers['content-length']))
    return 'none';
  const type = headers['content-type'] ?? '';
  if (/^application\/([\w.-]+\+)?json\s*(;|$)/i.test(type)) return 'json';
  if (/^application\/x-www-form-urlencoded/i.test(type)) return 'form';
  return /^multipart\//i.test(type) ? 'multipart' : 'other';
}
